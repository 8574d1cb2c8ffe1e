"""`python -m benchmarks [--quick] [NAME ...]`: every module here with a `run(quick)` is a benchmark."""

import argparse
import importlib
import os
import pkgutil
import platform

import benchmarks


def main() -> None:
    names = [
        m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name not in {"__main__", "harness"}
    ]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that everything runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"no benchmark called {', '.join(sorted(unknown))}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.names or names:
        print(f"\n{name}{' (quick sizes: the targets do not apply)' if arguments.quick else ''}", flush=True)
        for measurement in importlib.import_module(f"benchmarks.{name}").run(arguments.quick):
            print(f"  {measurement}", flush=True)


if __name__ == "__main__":
    main()
