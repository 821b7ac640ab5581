"""Checking the keys from which all randomness comes."""

from typing import Any

import jax
import numpy as np

from jaxruin.core.arrays import brief


def as_key(name: str, key: Any) -> jax.Array:
    """One typed key, from `jax.random.key` or from the older `jax.random.PRNGKey`."""
    if isinstance(key, jax.Array | np.ndarray):
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jax.numpy.asarray(key))
        if (
            isinstance(key, jax.Array)
            and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
            and not key.ndim
        ):
            return key
    raise TypeError(f"{name} must be one random key, such as jax.random.key(0), not {brief(key)}.")
