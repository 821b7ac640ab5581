"""Parameters declare their range once: concrete values outside it raise, and traced ones give NaN."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np

from jaxruin.core.arrays import as_floats, brief, is_traced
from jaxruin.core.display import displayed
from jaxruin.solvers.host import xp

Real: TypeAlias = Any
"""A parameter: given as a number, list or array, and held as a float array."""


class Range(NamedTuple):
    """An interval, with `ends` in the usual bracket notation."""

    low: float
    high: float
    ends: str = "()"

    def holds(self, value: Any) -> Any:
        above = value >= self.low if self.ends[0] == "[" else value > self.low
        below = value <= self.high if self.ends[1] == "]" else value < self.high
        return above & below

    def __str__(self) -> str:
        return f"{self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"


REAL = Range(-math.inf, math.inf)
EXTENDED_REAL = Range(-math.inf, math.inf, "[]")
POSITIVE = Range(0.0, math.inf)
NON_NEGATIVE = Range(0.0, math.inf, "[)")
PROBABILITY = Range(0.0, 1.0, "[]")


def argument(name: str, value: Any, within: Range, *, ndim: int | None = None) -> Any:
    """`value` as a float array, checked now if concrete. Traced values need `within.holds` later."""
    array = as_floats(name, value)
    if ndim == 0 and array.ndim:
        raise ValueError(
            f"{name} must be a scalar, not an array of shape {array.shape}. "
            "For a grid of parameters, use jax.vmap or jaxruin.sweep."
        )
    if ndim and (array.ndim != ndim or not array.size):
        axes = "one axis" if ndim == 1 else f"{ndim} axes"
        raise ValueError(f"{name} must be a non-empty array with {axes}, not one of shape {array.shape}.")
    if not is_traced(array) and not np.all(inside := within.holds(array)):
        at = np.unravel_index(np.argmin(inside), array.shape)
        where = f"[{', '.join(map(str, at))}]" if at else ""
        cure = " It is missing or undefined: fill it in, or leave it out." if np.isnan(array[at]) else ""
        raise ValueError(f"{name}{where} = {array[at]} must lie in {within}.{cure}")
    return array


def parameter(within: Range, *, ndim: int = 0, kw_only: bool | None = None, **options: Any) -> Any:
    """A differentiable field of a `Parametrised` class. Scalars are keyword-only."""
    kw_only = ndim == 0 if kw_only is None else kw_only
    return eqx.field(metadata={"within": within, "ndim": ndim}, kw_only=kw_only, **options)


class Condition(NamedTuple):
    """A requirement that ties parameters together. `message` is called on concrete values only."""

    holds: Any
    message: Callable[[], str]


def sums_to_one(name: str, weights: Any) -> Condition:
    """Weights that add up to 1, with slack for rounding in print and in single precision."""
    total = weights.sum()
    return Condition(
        abs(total - 1) <= 1e-5, lambda: f"{name} must sum to 1, but {brief(weights)} sum to {total}."
    )


@displayed
class Parametrised(eqx.Module):
    """A pytree whose leaves are its parameters."""

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            name = f"{type(self).__name__}: {field.name}"
            if "within" in field.metadata and not (value is None and field.default is None):
                value = argument(name, value, field.metadata["within"], ndim=field.metadata["ndim"])
            elif type(value) is int and field.type not in (int, "int") and not field.metadata.get("static"):
                value = as_floats(name, value)  # a user's MyLaw(scale=2) has a parameter to differentiate
            object.__setattr__(self, field.name, value)
        self._prepare()
        for condition in self._conditions():
            if not is_traced(condition.holds) and not condition.holds:
                raise ValueError(f"{type(self).__name__}: {condition.message()}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if type(self).__module__.partition(".")[0] != "jaxruin" and _drops_fields(self):
            object.__setattr__(self, "__class__", _declared_again(type(self)))

    def _prepare(self) -> None:
        """Check types and shapes, which are known even in a trace. Runs once the parameters are arrays."""

    def _conditions(self) -> Iterator[Condition]:
        """Requirements beyond each parameter's range. Use operators and array methods, not `jnp`."""
        yield from ()

    def _valid(self) -> jax.Array:
        """Whether every parameter, here and in the parts, is in range. A stack gets one flag each."""
        checks = [condition.holds for condition in self._conditions()]
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "within" in field.metadata and value is not None:
                inside, ndim = field.metadata["within"].holds(value), field.metadata["ndim"]
                checks.append(inside.all(tuple(range(-ndim, 0))) if ndim else inside)
            parts = jax.tree.leaves(value, is_leaf=lambda part: isinstance(part, Parametrised))
            checks += [part._valid() for part in parts if isinstance(part, Parametrised)]
        valid = xp.asarray(True)
        for check in checks:
            valid = valid & xp.asarray(check)
        return valid


def _drops_fields(item: Parametrised) -> bool:
    """Whether JAX would lose its fields, and so compute with their defaults.

    That befalls a class from a script or a notebook that cloudpickle has sent to another process: it is made
    empty there, and is filled in after Equinox has registered it.
    """
    parts, structure = jax.tree.flatten(item, is_leaf=lambda node: node is not item)
    kept = vars(jax.tree.unflatten(structure, parts))
    return any(field.name in vars(item) and field.name not in kept for field in dataclasses.fields(item))


@functools.cache
def _declared_again(kind: type) -> type:
    return type(kind)(kind.__name__, (kind,), {"__module__": kind.__module__})


def recheck(tree: Any) -> None:
    """Raise for a concrete parameter that got out of range after construction, as by `equinox.tree_at`."""
    for part in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Parametrised)):
        if isinstance(part, Parametrised):
            recheck([getattr(part, field.name) for field in dataclasses.fields(part)])
            Parametrised.__check_init__(copy.copy(part))
