import re

import jax
import jax.numpy as jnp
import pytest

from jaxruin.core.compiling import compiled
from jaxruin.solvers.autodiff import rules

LATER = {"grad": jax.grad, "hessian": jax.hessian, "vmap": lambda f: lambda x: jax.vmap(f)(x[None])}


def precisions(custom_jvp, custom_vmap, later):
    """Those of all products, when a finished trace is transformed."""
    square = custom_jvp(lambda x: x @ x)
    square.defjvp(lambda primals, tangents: (square(*primals), 2 * primals[0] @ tangents[0]))
    batched = custom_vmap(lambda x: x @ x)
    batched.def_vmap(lambda size, _, x: (jnp.einsum("bi,bi->b", x, x), True))
    function = jax.jit(compiled(lambda x: (batched if later == "vmap" else square)(x)))
    text = jax.jit(LATER[later](function)).lower(jnp.ones(3)).as_text()
    return set(re.findall(r"dot_general.*precision = \[(\w+)", text))


@pytest.mark.parametrize("later", LATER)
def test_rules_keep_the_precision_that_those_of_jax_lose(later):
    assert "DEFAULT" in precisions(jax.custom_jvp, jax.custom_batching.custom_vmap, later)
    assert precisions(rules.custom_jvp, rules.custom_vmap, later) == {"HIGHEST"}
