"""`python -m benchmarks [--quick] [NAME ...]`: every module here with a `run(quick)` is a benchmark.

After `calibration`, a method's name chooses that method's designs.
"""

import argparse
import importlib
import os
import pkgutil
import platform
from collections.abc import Iterable

import benchmarks


def main() -> None:
    modules = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    known = [name for name in modules if name not in {"__main__", "harness"}]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that everything runs")
    parser.add_argument("--runs", type=int, help="calibration: runs of each design, in place of its own")
    parser.add_argument("--design", default="", help="calibration: only designs whose name holds this text")
    parser.add_argument("--jobs", type=int, default=1, help="calibration: runs to make at once")
    parser.add_argument("--against", metavar="COMMIT", help="whole_product: the commit to compare with")
    parser.add_argument("--work", default="", help="whole_product: only work whose title holds this text")
    arguments = parser.parse_args()
    names = arguments.names or known
    methods = []
    if "calibration" in arguments.names:
        from benchmarks.calibration import calibrated_methods

        methods = [name for name in names[names.index("calibration") :] if name in calibrated_methods()]
        names = [name for name in names if name not in methods]
    if unknown := set(names) - set(known):
        parser.error(f"no benchmark called {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n{name}{' (quick sizes: the targets do not apply)' if arguments.quick else ''}", flush=True)
        for line in _lines(name, methods, arguments):
            print(f"  {line}", flush=True)


def _lines(name: str, methods: list[str], arguments: argparse.Namespace) -> Iterable[object]:
    benchmark = importlib.import_module(f"benchmarks.{name}")
    if name == "calibration":
        return benchmark.run(arguments.quick, methods, arguments.runs, arguments.design, arguments.jobs)
    if name == "whole_product":
        return benchmark.run(arguments.quick, arguments.against, arguments.work)
    return benchmark.run(arguments.quick)


if __name__ == "__main__":
    main()
