"""Recognising JAX's derivatives, and the function that only passes on the result of one.

The shape of a tuple does not say what it holds, and a decorator may keep a function's name and docstring yet
change its result. So a function counts as a derivative only if it runs the very code of one that JAX makes
here, for comparison.

Nor does a jaxpr tell the value from an auxiliary result, or say which argument a gradient belongs to. So a
function that calls a derivative is watched as a debugger would, to see what goes in and what comes out.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import CellType, CodeType, FrameType, FunctionType
from typing import Any, NamedTuple

import jax

from jaxruin.core.fingerprints import without_jit

_DEEPEST = 8  # closures around the one that holds `argnums`: twice the four of `jax.grad`
_JIT_CALL = "cache_miss"  # what `jit` runs on tracers. It closes over `fun`, and returns (the result, ...)


class Derivative(NamedTuple):
    """One transformation, with the settings that JAX was given."""

    argnums: int | Sequence[int]
    with_value: bool
    has_aux: bool


class Call(NamedTuple):
    """A call of a derivative: the transformations that made it, and its positional arguments."""

    derivatives: list[Derivative]
    arguments: tuple[Any, ...]


def derivatives_of(function: Any) -> list[Derivative]:
    """The transformations that made a function, outermost first. `jax.hessian` is two."""
    found = []
    while (made := _closures(_unwrapped(function))) and made[0] in _with_value():
        codes, settings = made
        if settings.get("with_logs"):  # which puts the gradient in a further tuple
            return []
        found.append(Derivative(settings["argnums"], _with_value()[codes], bool(settings["has_aux"])))
        function = settings.get("fun")
    return found


def returned_call(function: Callable[..., Any], *arguments: Any) -> Call | None:
    """Run a function, and give the call of a derivative whose very arrays it returns, in the same places."""
    watched = {codes[0] for codes in _with_value()}
    finished: list[tuple[Call, list[Any], Any]] = []

    def on_call(frame: FrameType, *_: Any) -> Any:
        jitted = frame.f_code.co_name == _JIT_CALL and frame.f_globals["__name__"].startswith("jax.")
        if not jitted and frame.f_code not in watched:
            return None
        called = frame.f_locals.get("fun") if jitted else _running(frame)
        call = Call(derivatives_of(called), frame.f_locals.get("args", ()))

        def on_event(_frame: FrameType, event: str, result: Any) -> Any:
            if event == "return" and result is not None:  # flattened now, since a dict may yet be changed
                finished.append((call, *jax.tree.flatten(result[0] if jitted else result)))
            return on_event

        return on_event if call.derivatives and call.arguments else None

    debugger = sys.gettrace()
    sys.settrace(on_call)
    try:
        leaves, structure = jax.tree.flatten(function(*arguments))
    finally:
        sys.settrace(debugger)
    for call, its_leaves, its_structure in reversed(finished):  # the outermost finishes last
        if list(map(id, its_leaves)) == list(map(id, leaves)) and its_structure == structure:
            return call
    return None


def _running(frame: FrameType) -> FunctionType:
    """A copy of the function that a frame has just begun to run."""
    cells = tuple(CellType(frame.f_locals.get(name)) for name in frame.f_code.co_freevars)
    return FunctionType(frame.f_code, frame.f_globals, closure=cells)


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
