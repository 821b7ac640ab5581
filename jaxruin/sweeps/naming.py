"""Names for the outputs of JAX's derivatives, which come in tuples: `grad.sigma` for the path `1.0`.

The shape of a tuple does not say what it holds, and a decorator may keep a function's name and docstring yet
change its result. So a function counts as a derivative only if it runs the very code of one that JAX makes
here, for comparison. Any other keeps its paths.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import jax

from jaxruin.core.fingerprints import without_jit

_DEEPEST = 8  # closures around the one that holds `argnums`: twice the four of `jax.grad`


class _Derivative(NamedTuple):
    """One transformation. Its `arguments` are a name or a tuple of names, as its `argnums` were given."""

    arguments: str | tuple[str, ...]
    with_value: bool
    has_aux: bool


def derivative_names(function: Any, axes: Iterable[str], paths: Iterable[str]) -> dict[str, str]:
    """The name for each dotted path among a function's outputs, or none unless JAX put them in tuples."""
    derivatives = _derivatives(function, axes)
    if not any(each.with_value or each.has_aux or isinstance(each.arguments, tuple) for each in derivatives):
        return {}
    return {path: ".".join(_name(derivatives, path.split("."))) for path in paths}


def _name(derivatives: list[_Derivative], keys: list[str]) -> list[str]:
    """JAX returns ((value, aux), gradient) or (derivative, aux), with the argument's index last of all."""
    (arguments, with_value, has_aux), *inner = derivatives
    if with_value:
        if keys[0] == "0":
            return ["aux", *keys[2:]] if has_aux and keys[1] == "1" else ["value"]
        keys = keys[1:]
    elif has_aux:
        if keys[0] == "1":
            return ["aux", *keys[1:]]
        keys = keys[1:]
    if isinstance(arguments, tuple):
        arguments, keys = arguments[int(keys[-1])], keys[:-1]
    if inner:
        keys = _name(inner, ["0", *keys] if has_aux else keys)
        if keys[0] == "grad":
            return ["hessian", *keys[1:], arguments]
    return ["grad", *keys, arguments]


def _derivatives(function: Any, axes: Iterable[str]) -> list[_Derivative]:
    """The transformations that made a function, outermost first. `jax.hessian` is two."""
    found, layer = [], _unwrapped(function)
    while (made := _closures(layer)) and made[0] in _with_value():
        codes, settings = made
        positional = inspect.signature(function).bind(**{axis: axis for axis in axes}).args
        arguments = jax.tree.map(positional.__getitem__, settings["argnums"])
        found.append(_Derivative(arguments, _with_value()[codes], bool(settings["has_aux"])))
        layer = _unwrapped(layer.__wrapped__)
    return found


def _unwrapped(function: Any) -> Any:
    """A function without the wrappers that change neither its result nor the places of its arguments."""
    inner = (
        function.func if type(function) is functools.partial and not function.args else without_jit(function)
    )
    return function if inner is function else _unwrapped(inner)


def _closures(function: Any) -> tuple[tuple[CodeType, ...], dict[str, Any]] | None:
    """The code of each function down to the one that closes over a derivative's settings, and those."""
    codes: list[CodeType] = []
    with suppress(ValueError):  # a cell is empty, or there is not just one function to follow
        while isinstance(function, FunctionType) and len(codes) < _DEEPEST:
            codes.append(function.__code__)
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            held = dict(zip(function.__code__.co_freevars, cells, strict=True))
            if {"argnums", "has_aux"} <= held.keys():
                return tuple(codes), held
            [function] = [value for value in cells if isinstance(value, FunctionType)]
    return None


@functools.cache
def _with_value() -> dict[tuple[CodeType, ...], bool]:
    """Whether the value comes too, by the code of each of JAX's derivatives."""
    transformations: list[Callable[..., Any]] = [jax.value_and_grad, jax.grad, jax.jacfwd, jax.jacrev]
    return {
        made[0]: transform is jax.value_and_grad
        for transform in transformations
        for has_aux in (False, True)
        if (made := _closures(transform(abs, has_aux=has_aux)))
    }
