"""The embedded engine. Chains are threads of this process, so none can outlive it."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from discrim_assets.platform.stan.engine import STATISTICS, Request, kept_variables

_listener = threading.local()
_compiler = threading.Lock()


@cache
def _stanli() -> ModuleType:
    """stanli prints its progress and has no callback. Redirecting standard output would take it from every
    thread, so its two printers are replaced instead; the version is pinned and a test watches them."""
    import stanli

    def report(chain: int, iteration: int, *_: object) -> None:
        if progress := getattr(_listener, "progress", None):
            progress(chain, iteration)

    stanli._print_sample_progress = report
    stanli._print_sample_reports = lambda *_: None
    return stanli


@cache
def _compiled(source: str) -> str:
    with _compiler:
        return str(_stanli().stan_to_mir(source))


def build_model(source: str, data: Mapping[str, Any]) -> Any:
    """A `stanli.Model`, which also gives the log density and its gradient."""
    return _stanli().Model(mir=_compiled(source), data=dict(data))


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """A Python handler of SIGTERM, such as Dagster's, would raise inside a native callback and be lost."""
    previous = signal.getsignal(signal.SIGTERM)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    received = []

    def interrupt(*_: object) -> None:
        received.append(True)
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
        if received:
            previous(signal.SIGTERM, None)


def run(request: Request, progress: Callable[[int, int], None]) -> dict[str, np.ndarray]:
    """Kept variables and sampler statistics, each shaped (chain, draw, ...)."""
    settings = request.settings
    model = build_model(request.source, request.data)
    inits = None if request.inits is None else np.array([model.unconstrain(dict(i)) for i in request.inits])
    _listener.progress = progress
    try:
        with _terminate_as_interrupt():
            fit = model.sample(
                chains=settings.chains,
                parallel_chains=request.parallel_chains,
                seed=settings.seed,
                warmup=settings.warmup,
                samples=settings.draws,
                delta=settings.target_accept,
                max_depth=settings.max_depth,
                metric=settings.metric,
                inv_metric=request.inverse_metric,
                step_size=request.step_size,
                adapt_engaged=request.step_size is None,
                inits=inits,
                refresh=request.refresh,
            )
    finally:
        _listener.progress = None
    arrays = {name: fit.draws(name) for name in kept_variables(request.keep, list(fit.variables))}
    return arrays | {name: fit[name].reshape(settings.chains, -1) for name in STATISTICS}
