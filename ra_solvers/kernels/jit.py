"""How functions are compiled, cached and called.

Kernels run without Numba's reference counting, which would cost more than their arithmetic. So they
cannot allocate or return arrays: the caller passes work arrays in.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba

from ra_solvers.kernels import cache
from ra_solvers.kernels.fingerprint import fingerprint
from ra_solvers.kernels.linking import compile_kernel, make_callable

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with arithmetic: NaN and inf keep their meaning.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: Function) -> Function:
    """Let kernels call this function."""
    make_callable(function, _OPTIONS | {"forceinline": False})
    return function


def inlined(function: Function) -> Function:
    """Let kernels call this function at no cost, for what runs at every step."""
    make_callable(function, _OPTIONS | {"forceinline": True})
    return function


@contextlib.contextmanager
def _progress(message: str) -> Iterator[None]:
    """Say that a compilation is under way, since it looks like a hang. In a terminal, count its seconds."""
    done, live = threading.Event(), sys.stderr is not None and sys.stderr.isatty()
    print(message, end="" if live else "\n", file=sys.stderr, flush=True)

    def count() -> None:
        began = time.monotonic()
        while not done.wait(1.0):
            print(f"\r{message} {time.monotonic() - began:.0f} s", end="", file=sys.stderr, flush=True)
        print(file=sys.stderr)

    counter = threading.Thread(target=count, daemon=True)
    if live:
        counter.start()
    try:
        yield
    finally:
        done.set()
        if live:
            counter.join()


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would spend a tenth of a compilation on objects still in use."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Kernel:
    """A compiled function that Python calls, cached on disk and releasing the GIL.

    The first call fixes the argument types and later calls skip Numba's type dispatch, which takes longer
    than an environment step. Callers must therefore always pass the same types and C-ordered arrays.
    """

    def __init__(self, function: Callable[..., Any], what: str) -> None:
        self.function = function
        self.what = what
        self._entry: Callable[..., Any] | None = None
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        return (self._entry or self._load(arguments))(*arguments)

    def _load(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        with self._lock:
            if self._entry is None:
                signature = tuple(map(numba.typeof, arguments))
                digest = fingerprint(self.function, signature, _OPTIONS, compile_kernel)
                path = cache.location(f"{self.function.__name__}-{digest}")
                self._result = cache.read(path) or self._compile(signature, path)  # it owns the code
                self._entry = self._result.entry_point
            return self._entry

    def _compile(self, signature: tuple[Any, ...], path: Path) -> Any:
        with cache.exclusively(path):
            if result := cache.read(path):
                return result
            with _progress(f"Compiling {self.what}; this happens once."), _without_collection():
                result = compile_kernel(self.function, signature, _OPTIONS)
            cache.write(path, result)
            return result


def kernel(what: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a `Kernel`; `what` names it in the message shown while it compiles."""
    return functools.partial(Kernel, what=what)
