"""Telling, without calling a function, that nothing it can see has changed.

A snapshot covers the function's code, defaults, closure and the globals that it names, and in turn what those
hold. It is deliberately timid: anything that it does not fully understand means no snapshot, and the caller
traces the function again.
"""

import dis
import functools
import hashlib
import sys
from collections.abc import Hashable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import equinox as eqx
import jax
import numpy as np

_LIBRARIES = {"jax", "jaxruin", "equinox", "numpy", "math"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)
_LOOKS_OUTSIDE = {
    *("open", "input", "eval", "exec", "getattr", "globals", "vars", "__import__"),
    *("random", "load", "loadtxt", "genfromtxt", "fromfile", "memmap", "read_claims"),
}


class _UnknownError(Exception):
    """Something was reached whose state cannot be seen."""


class _Same:
    """Equal only for the very same object, which it keeps alive so that its address is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value


def snapshot(function: Any) -> Hashable | None:
    """A value that compares equal to a later one only if `function` must still compute the same."""
    try:
        return _state(function, {})
    except (_UnknownError, RecursionError, ValueError):  # the last is a closure cell not yet filled
        return None


def _state(value: Any, seen: dict[int, int]) -> Hashable:
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.number | np.bool_):
        return kind, repr(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return _Same(value), value.shape, value.dtype, hashlib.sha256(value.tobytes()).digest()
    if _from_library(value) or (isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)):
        return _Same(value)
    if kind is FunctionType:
        if id(value) in seen:
            return seen[id(value)]
        seen[id(value)] = len(seen)
        return value.__code__, _state(_surroundings(value), seen)
    if kind in (tuple, list):
        parts = value
    elif kind is dict:
        parts = value.items()
    elif kind is functools.partial:
        parts = (value.func, value.args, value.keywords)
    elif isinstance(value, eqx.Module) and _from_library(kind):
        parts = vars(value).items()
    else:
        raise _UnknownError
    return kind, *(_state(part, seen) for part in parts)


def _from_library(value: Any) -> bool:
    """Whether this is a module, or a top-level function or class, of a library that holds no user's state."""
    if isinstance(value, ModuleType):
        home = value.__name__
    elif callable(value):
        home = str(getattr(value, "__module__", ""))
        name = str(getattr(value, "__name__", ""))
        if name in _LOOKS_OUTSIDE or getattr(sys.modules.get(home), name, None) is not value:
            return False
    else:
        return False
    return home.partition(".")[0] in _LIBRARIES and not home.startswith("numpy.random")


def _surroundings(function: FunctionType) -> tuple[Any, ...]:
    names = sorted(set(_names(function.__code__)))
    return (
        function.__defaults__,
        function.__kwdefaults__,
        vars(function),
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: function.__globals__[name] for name in names if name in function.__globals__},
    )


def _names(code: CodeType) -> Iterator[str]:
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2] or not _LOOKS_OUTSIDE.isdisjoint(code.co_names):
        raise _UnknownError
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
