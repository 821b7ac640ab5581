"""Names for the outputs of JAX's derivatives, which come in tuples: `grad.sigma` for the path `1.0`."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax

from jaxruin.core.fingerprints import trace, without_jit
from jaxruin.sweeps.derivatives import Derivative, derivatives_of, returned_call
from jaxruin.sweeps.program import Program, caller

_KNOWN: dict[Any, dict[str, str]] = {}  # so that a warm sweep does not trace its function twice


def derivative_names(function: Callable[..., Any], program: Program) -> dict[str, str]:
    """The name for each dotted path among a function's outputs, or none unless JAX put them in tuples."""
    axes, paths = tuple(program.dtypes), tuple(program.outputs)
    if derivatives := derivatives_of(function):
        return _names(
            derivatives, inspect.signature(function).bind(**{axis: axis for axis in axes}).args, paths
        )
    if not any(key.isdigit() for path in paths for key in path.split(".")):
        return {}
    function = without_jit(function)
    own = function.func if isinstance(function, functools.partial) else function
    key = getattr(own, "__code__", type(own)), program.function.digest, axes, paths
    if key not in _KNOWN:
        _KNOWN[key] = _passed_on(function, program) if _differentiates(program.function.jaxpr) else {}
    return _KNOWN[key]


def _differentiates(jaxpr: Any) -> bool:
    """Whether any operation comes from a derivative, in either mode."""
    return any(
        "jvp(" in str(equation.source_info.name_stack)
        or (equation.primitive.name == "jit" and _differentiates(equation.params["jaxpr"]))
        for equation in jaxpr.eqns
    )


def _passed_on(function: Callable[..., Any], program: Program) -> dict[str, str]:
    """The names, if a function returns what a derivative gave it. This traces it again."""
    names: dict[str, str] = {}

    def cell(*values: jax.Array) -> None:
        if call := returned_call(caller(function, list(program.dtypes)), *values):
            axes = dict(zip(map(id, values), program.dtypes, strict=True))
            given = [axes.get(id(argument)) for argument in call.arguments]
            # The derivative in one of two places that an axis takes is not the derivative in that axis.
            given = [axis if given.count(axis) == 1 else None for axis in given]
            names.update(_names(call.derivatives, given, tuple(program.outputs)))

    trace(cell, *(jax.ShapeDtypeStruct((), dtype) for dtype in program.dtypes.values()))
    return names


def _names(derivatives: list[Derivative], axes: Sequence[str | None], paths: Sequence[str]) -> dict[str, str]:
    """`axes` has the axis that each positional argument is, or None where it is anything else."""
    if not any(each.with_value or each.has_aux or isinstance(each.argnums, Sequence) for each in derivatives):
        return {}
    known = all(axes[argnum] for each in derivatives for argnum in jax.tree.leaves(each.argnums))
    if not known and len(derivatives) > 1:  # the path would not show where one derivative's keys end
        return {}
    return {path: ".".join(_name(derivatives, axes if known else (), path.split("."))) for path in paths}


def _name(derivatives: list[Derivative], axes: Sequence[Any], keys: list[str]) -> list[str]:
    """JAX returns ((value, aux), gradient) or (derivative, aux), with a scalar argument's index last of all.

    Without `axes`, the path within the derivative stays as it is.
    """
    (argnums, with_value, has_aux), *inner = derivatives
    if with_value:
        if keys[0] == "0":
            return ["aux", *keys[2:]] if has_aux and keys[1] == "1" else ["value"]
        keys = keys[1:]
    elif has_aux:
        if keys[0] == "1":
            return ["aux", *keys[1:]]
        keys = keys[1:]
    if not axes:
        return ["grad", *keys]
    if isinstance(argnums, Sequence):
        argnums, keys = argnums[int(keys[-1])], keys[:-1]
    if inner:
        keys = _name(inner, axes, ["0", *keys] if has_aux else keys)
        if keys[0] == "grad":
            return ["hessian", *keys[1:], axes[argnums]]
    return ["grad", *keys, axes[argnums]]
