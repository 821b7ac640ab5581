"""Making the traced values that a function has captured visible to JAX."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp


class Closure(eqx.Module):
    """A traced function of scalars, with the values that it uses as leaves. It acts elementwise."""

    jaxpr: Any = eqx.field(static=True)
    captured: list[Any]
    parameters: list[Any]

    def __call__(self, *arguments: Any) -> jax.Array:
        def evaluate(*scalars: jax.Array) -> jax.Array:
            return jax.core.eval_jaxpr(self.jaxpr, self.captured, *self.parameters, *scalars)[0]

        return jnp.vectorize(evaluate)(*(jnp.asarray(argument, float) for argument in arguments))


def explicit(function: Callable[..., Any], arguments: int = 1, name: str = "A rule") -> Callable[..., Any]:
    """`function`, of scalars, as a callable pytree whose leaves hold any tracers it closed over.

    Custom derivative rules and `jit` see only their arguments. A function or callable pytree that hides no
    tracer is returned as it is, so that it keeps its type and compiles once.

    Args:
        function: Maps `arguments` scalars to one number.
        arguments: How many scalars it takes.
        name: What to call it in a message.
    """
    arrays, rest = eqx.partition(function, eqx.is_array)
    parameters, tree = jax.tree.flatten(arrays)

    def scalar(parameters: list[Any], *scalars: jax.Array) -> jax.Array:
        value = eqx.combine(jax.tree.unflatten(tree, parameters), rest)(*scalars)
        if value is None or jnp.asarray(value).size != 1:
            raise TypeError(f"it returned {'None' if value is None else f'shape {jnp.asarray(value).shape}'}")
        return jnp.asarray(value, float).reshape(())

    example = jax.ShapeDtypeStruct((), jnp.result_type(float))
    try:
        traced = jax.make_jaxpr(scalar)(parameters, *[example] * arguments)
    except (TypeError, ValueError, IndexError) as error:
        raise TypeError(
            f"{name} must map {'a scalar' if arguments == 1 else f'{arguments} scalars'} to one number, "
            "using jax.numpy (jnp.where in place of `if`), but calling it failed: "
            f"{str(error).partition(chr(10))[0]}"
        ) from error
    if any(isinstance(value, jax.core.Tracer) for value in traced.consts):
        return Closure(traced.jaxpr, list(traced.consts), parameters)
    return function
