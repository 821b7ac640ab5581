"""Making the values that a function has captured visible to JAX."""

import functools
import pickle
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr

from jaxruin.core.fingerprints import TracedFunction, trace, without_jit
from jaxruin.core.watching import watch


class _Snapshot(TracedFunction):
    """The trace of a user's function. A jaxpr does not pickle, so the function is pickled in its place."""

    def __init__(self, closed: ClosedJaxpr, name: str, source: Any, arguments: int) -> None:
        super().__init__(closed, name)
        self._source, self._arguments, self._x64 = source, arguments, jax.enable_x64.value

    def __deepcopy__(self, memo: Any) -> "_Snapshot":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._source is None:
            raise pickle.PicklingError(
                f"{self.name} closed over a traced value. Build the model again outside jit, vmap or grad."
            )
        with jax.enable_x64(self._x64):
            now = _snapshot_of(self._source, self._arguments)
        if now.digest != self.digest:
            raise pickle.PicklingError(
                f"{self.name} no longer computes what it did when the model was built, since something that "
                "it reads has changed. The pickle would hold another model. Build the model again."
            )
        return _snapshot_of, (self._source, self._arguments)


def _snapshot_of(function: Callable[..., Any], arguments: int) -> TracedFunction:
    closure: Any = explicit(function, arguments)
    return closure.program


class Closure(eqx.Module):
    """A function of scalars as it was when traced, with its traced values as leaves. It acts elementwise."""

    program: TracedFunction = eqx.field(static=True)
    captured: list[Any]
    parameters: list[Any]

    def __call__(self, *arguments: Any) -> jax.Array:
        def evaluate(*scalars: jax.Array) -> jax.Array:
            return self.program(*self.parameters, *scalars, captured=self.captured)[0].astype(float)

        dtype = self.program.jaxpr.invars[-1].aval.dtype
        return jnp.vectorize(evaluate)(*(jnp.asarray(argument, dtype) for argument in arguments))

    def __repr__(self) -> str:
        return f"<function {self.program.name}>"


@functools.cache
def _at_scalars(arguments: int) -> Callable[[Any, jax.Array], Any]:
    """A call with so many scalars, which are distinct so that their order shows."""
    return lambda function, x: function(x, *(x + place for place in range(1, arguments)))


def explicit(function: Callable[..., Any], arguments: int = 1, name: str = "A rule") -> Callable[..., Any]:
    """`function`, of scalars, as a callable pytree whose leaves hold any tracers it closed over.

    Custom derivative rules and `jit` see only their arguments, and `jit` knows a plain function by its
    identity, even after a global that it reads has changed. So a plain function is replaced by what it
    computes now. A callable pytree that hides no tracer is returned as it is, and keeps its type. Each
    question then looks at it again.

    Args:
        function: Maps `arguments` scalars to one number.
        arguments: How many scalars it takes.
        name: What to call it in a message.
    """
    source: Any = function
    function = without_jit(function)
    arrays, rest = eqx.partition(function, eqx.is_array)
    parameters, tree = jax.tree.flatten(arrays)

    def scalar(parameters: list[Any], *scalars: jax.Array) -> jax.Array:
        value = eqx.combine(jax.tree.unflatten(tree, parameters), rest)(*scalars)
        if value is None or jnp.asarray(value).size != 1:
            raise TypeError(f"it returned {'None' if value is None else f'shape {jnp.asarray(value).shape}'}")
        return jnp.asarray(value, float).reshape(())

    example = jax.ShapeDtypeStruct((), jnp.result_type(float))
    try:
        traced = trace(scalar, parameters, *[example] * arguments)[0]
    except (TypeError, ValueError, IndexError) as error:
        raise TypeError(
            f"{name} must map {'a scalar' if arguments == 1 else f'{arguments} scalars'} to one number, "
            "using jax.numpy (jnp.where in place of `if`), but calling it failed: "
            f"{str(error).partition(chr(10))[0]}"
        ) from error
    captured = [value for value in traced.consts if isinstance(value, jax.core.Tracer)]
    if not captured and not jax.tree_util.all_leaves([function]):
        if type(function).__module__.partition(".")[0] != "jaxruin":
            watch(type(function), _at_scalars(arguments))
        return function
    name = getattr(function, "__name__", type(function).__name__)
    source = None if captured else source  # which would keep the tracers alive in JAX's caches
    return Closure(_Snapshot(traced, name, source, arguments), captured, parameters)
