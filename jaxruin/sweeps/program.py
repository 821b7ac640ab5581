"""The user's function, traced for a single cell. Each sweep traces it afresh, so nothing is stale."""

import inspect
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxruin.core.arrays import brief, is_traced
from jaxruin.core.fingerprints import TracedFunction, trace, without_jit
from jaxruin.core.results import ACCURACY_MARK
from jaxruin.sweeps.grid import Grid

_TYPES = {"b": bool, "i": int, "u": np.uint64, "f": float}  # by the kind of an axis's dtype


@dataclass(frozen=True)
class Program:
    """What is computed in each cell. Equal programs share an executable.

    Attributes:
        function: From the arguments to the outputs, followed by any `ok` flags that the function dropped.
        context: What else shapes the executable: the names of the outputs, and JAX's settings.
        dtypes: Of each argument.
        outputs: The shape and dtype of each output, by its dotted path. A bare array has the path "".
    """

    function: TracedFunction
    context: Hashable
    dtypes: dict[str, np.dtype] = field(compare=False)
    outputs: dict[str, jax.ShapeDtypeStruct] = field(compare=False)

    def cell(self, *arguments: jax.Array) -> list[jax.Array]:
        """The outputs in one cell, and after them whether everything in it met its tolerance."""
        found = self.function(*arguments)
        outputs, flags = found[: len(self.outputs)], found[len(self.outputs) :]
        for path, output in zip(self.outputs, outputs, strict=True):
            if path.rpartition(".")[2] == "ok" and self.outputs[path].dtype.kind == "b":
                flags.append(output)
        return [*map(jnp.asarray, outputs), jnp.array([jnp.all(flag) for flag in flags], bool).all()]

    @property
    def cell_bytes(self) -> int:
        """The size of one cell's results."""
        return 1 + sum(output.size * output.dtype.itemsize for output in self.outputs.values())


def as_program(function: Callable[..., Any], grid: Grid) -> Program:
    """`function` on the arguments of `grid`."""
    function = without_jit(function)  # which would hide the marks of accuracy too
    axes = {name: grid.coords[name][1] for name in grid.arguments}
    given = {name: _TYPES[values.dtype.kind] for name, values in axes.items()}
    floats = {name: bool if kind is bool else float for name, kind in given.items()}
    if floats != given:
        # Integers are quantities, which must not overflow and can be differentiated. Failure means a seed or
        # an index, or else a fault that is about to be raised again.
        with suppress(TypeError, ValueError, IndexError):
            return _trace(function, floats)
    program = _trace(function, given)
    for (name, values), dtype in zip(axes.items(), program.dtypes.values(), strict=True):
        if dtype.kind in "iu" and np.any(lost := values.astype(dtype) != values):
            raise ValueError(f"{name} = {values[lost][0]} does not fit in {dtype}. Turn on jax_enable_x64.")
    return program


def _trace(function: Callable[..., Any], types: dict[str, Any]) -> Program:
    dtypes = {name: np.dtype(jax.dtypes.canonicalize_dtype(kind)) for name, kind in types.items()}
    scalars = [jax.ShapeDtypeStruct((), dtype) for dtype in dtypes.values()]
    try:
        jaxpr, shapes = trace(caller(function, list(dtypes)), *scalars)
    except jax.errors.JAXTypeError as error:
        error.add_note(
            "A sweep traces its function as jax.jit does: use jax.numpy, and jnp.where in place of if. "
            "Loop in Python over anything that fixes a shape, such as an Erlang shape or a number of points."
        )
        raise
    if is_traced(jaxpr.consts):
        raise TypeError("The function uses a traced value, but a sweep runs on the host. Use jax.vmap here.")
    outputs = _outputs(shapes)
    named = [equation for equation in jaxpr.eqns if equation.primitive.name == "name"]
    marks = [equation.outvars[0] for equation in named if equation.params["name"] == ACCURACY_MARK]
    jaxpr = jaxpr.replace(jaxpr=jaxpr.jaxpr.replace(outvars=[*jaxpr.jaxpr.outvars, *marks]))
    return Program(TracedFunction(jaxpr), (tuple(outputs), repr(jax.config.values)), dtypes, outputs)


def caller(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    """`function` of its arguments in the order of `names`, passed by position if possible, for `jax.grad`."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return lambda *values: function(**dict(zip(names, values, strict=True)))
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        raise TypeError(
            f"The axes ({', '.join(names)}) do not match the function's arguments "
            f"({', '.join(signature.parameters)}): {error}."
        ) from None

    def call(*values: jax.Array) -> Any:
        bound = signature.bind(**dict(zip(names, values, strict=True)))
        return function(*bound.args, **bound.kwargs)

    return call


def _outputs(shapes: Any) -> dict[str, jax.ShapeDtypeStruct]:
    outputs = {}
    for keys, shape in jax.tree.leaves_with_path(shapes):
        path = jax.tree_util.keystr(keys, simple=True, separator=".")
        if path in outputs:
            raise ValueError(f"The function returns two values under the name {path!r}. Rename one.")
        if getattr(shape.dtype, "kind", "V") not in "biufc":
            raise TypeError(f"The function returns {path or 'values'} of type {shape.dtype}. Cast to float.")
        outputs[path] = shape
    if not outputs:
        raise ValueError(f"The function returns {brief(shapes)}. It must return at least one array.")
    return outputs
