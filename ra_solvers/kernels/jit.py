"""How functions are compiled, cached and called.

Kernels run without Numba's reference counting, which would cost more than their arithmetic. So they
cannot allocate or return arrays: the caller passes work arrays in.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with arithmetic: NaN and inf keep their meaning.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_LOCK = threading.RLock()


def compiled(function: Function) -> Function:
    """Let kernels call this function."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Let kernels call this function at no cost, for what runs at every step."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """Find a writable folder named after all the source that a kernel can contain.

    Numba's own cache notices changes to the kernel's file only, not to the files of its callees.
    """
    digest = hashlib.sha256()
    for folder in sorted({Path(__file__).parent, Path(inspect.getfile(function)).parent}):
        for source in sorted(folder.glob("*.py")):
            digest.update(source.read_bytes())
    root = numba.config.CACHE_DIR or platformdirs.user_cache_dir("reach-avoid-games")
    cache = Path(root, digest.hexdigest()[:16])
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        return None
    return cache


class _Announcer(event.Listener):
    """Says once that a compilation has begun, since it looks like a hang."""

    def __init__(self, message: str) -> None:
        self.message = message

    def on_start(self, _: event.Event) -> None:
        if self.message:
            print(self.message, file=sys.stderr, flush=True)
            self.message = ""

    def on_end(self, _: event.Event) -> None:
        pass


class Kernel:
    """A compiled function that Python calls, cached on disk and releasing the GIL.

    The first call fixes the argument types and later calls skip Numba's type dispatch, which takes longer
    than an environment step. Callers must therefore always pass the same types and C-ordered arrays.
    """

    def __init__(self, function: Callable[..., Any], what: str) -> None:
        self.function = function
        self.what = what
        self._entry: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._entry or self._load(arguments))(*arguments)

    def _load(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        with _LOCK:
            if self._entry is None:
                cache = _cache_folder(self.function)
                users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache)
                try:
                    jit = numba.njit(cache=cache is not None, nogil=True, no_cfunc_wrapper=True, **_OPTIONS)
                    self._dispatcher = jit(self.function)
                finally:
                    numba.config.CACHE_DIR = users_setting
                signature = tuple(map(numba.typeof, arguments))
                self._entry = self._read_cache(signature) or self._compile(signature, cache is not None)
            return self._entry

    def _read_cache(self, signature: tuple[Any, ...]) -> Callable[..., Any] | None:
        """Load the kernel without first importing all of Numba's compiler, which doubles start-up.

        That needs a private method of Numba's, so any trouble falls back on the public way.
        """
        try:
            with global_compiler_lock:
                self._cached = self._dispatcher._cache._load_overload(signature, self._dispatcher.targetctx)
            return self._cached.entry_point
        except Exception:
            return None

    def _compile(self, signature: tuple[Any, ...], keeping: bool) -> Callable[..., Any]:
        kept = "this happens once" if keeping else "set NUMBA_CACHE_DIR to a writable folder to keep it"
        with event.install_listener("numba:compile", _Announcer(f"Compiling {self.what}; {kept}.")):
            try:
                return self._dispatcher.compile(signature)
            except OSError as error:
                if signature not in self._dispatcher.overloads:
                    raise
                print(f"Could not keep the compiled code: {error}.", file=sys.stderr)
                return self._dispatcher.overloads[signature].entry_point


def kernel(what: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a function a `Kernel`; `what` names it in the message shown while it compiles."""
    return functools.partial(Kernel, what=what)
