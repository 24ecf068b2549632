"""Names compiled code after everything that decides it, so that a cache never serves the wrong code.

The description is of the functions and constants in memory, which are what the compiler sees. Files on disk
may have been edited or upgraded since they were imported.
"""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import llvmlite.binding
import numba
import numpy as np

_LIBRARIES = {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}  # their versions stand for their code
_UNRELATED_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


def toolchain() -> dict[str, str]:
    """Describe what compiles kernels, and for which processor. Each part can change a result's last bits."""
    settings = (
        f"{k}={v}" for k, v in os.environ.items() if k.startswith("NUMBA_") and k not in _UNRELATED_SETTINGS
    )
    try:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    return {
        "python": sys.version.split()[0],
        "numpy": np.__version__,
        "numba": numba.__version__,
        "llvmlite": llvmlite.__version__,
        "processor": f"{llvmlite.binding.get_process_triple()} {llvmlite.binding.get_host_cpu_name()}",
        "instructions": hashlib.sha256(features.encode()).hexdigest()[:8],
        "settings": " ".join(sorted(settings)),
    }


def names_in(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that a function, or one nested in it, mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def is_from_library(value: Any) -> bool:
    """Tell whether a module, class or function belongs to Python, NumPy or Numba."""
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return str(module).partition(".")[0] in _LIBRARIES


def _describe(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """Yield all that a value brings into compiled code. `names` are the attributes that may be read of it."""
    if isinstance(value, numba.types.Type) and hasattr(value, "instance_class"):  # a named tuple
        yield from _describe((value.instance_class, tuple(value)), seen)
    elif isinstance(value, FunctionType) and id(value) not in seen and not is_from_library(value):
        seen.add(id(value))
        used = tuple(dict.fromkeys(names_in(value.__code__)))
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__[name] for name in used if name in value.__globals__]
        yield from _describe((value.__code__, value.__defaults__, vars(value), cells, named), seen, used)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, ModuleType) and not is_from_library(value):
        attributes = [vars(value)[name] for name in names if name in vars(value)]
        yield from _describe(attributes, seen, tuple(name for name in names if name not in vars(value)))
    elif isinstance(value, tuple | list | dict | set | frozenset):
        yield len(value)
        items = value.items() if isinstance(value, dict) else value
        for item in sorted(items, key=repr) if isinstance(value, set | frozenset) else items:
            yield from _describe(item, seen, names)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif inner := getattr(value, "py_func", None) or getattr(value, "_defn", None):  # jitted, or an intrinsic
        yield from _describe(inner, seen)
    elif hasattr(value, "__name__"):
        yield getattr(value, "__module__", ""), value.__name__, getattr(value, "_fields", ())
    elif is_from_library(type(value)) and type(value).__repr__ is object.__repr__:
        yield type(value).__name__  # its text holds an address, which differs in every process
    else:
        yield type(value).__name__, str(value)


def fingerprint(*values: Any) -> str:
    """Digest functions with all that they call and read, Numba types and plain data, and the toolchain."""
    return hashlib.sha256(repr(list(_describe((values, toolchain()), set()))).encode()).hexdigest()[:24]
