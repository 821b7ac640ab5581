import jax
import numpy as np
import pytest

from jaxruin.solvers.laplace.divided_differences import COLUMNS, ROWS, in_one_tile, in_tiles


def along(abscissa, step, terms, unit=1.0):
    """b and κ for exponential claims and a Brownian term."""
    s = abscissa + 1j * step * np.arange(terms)
    return s, unit * (0.1 * s * s + 1.2 * s - s / (1 + s))


def term_by_term(weights, at_z, at_s):
    weights, b_z, k_z = (np.concatenate([part, part.conj()], -1) for part in (weights, *at_z))
    return weights @ ((b_z[:, None] - at_s[0]) / (k_z[:, None] - at_s[1]))


def random_weights(terms):
    return np.random.default_rng(0).normal(size=(2, terms, 2)) @ np.array([1, 1j])


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_contours_that_nearly_meet_lose_no_digits_in_any_unit(unit):
    operands = random_weights(ROWS), along(0.05, 0.01, ROWS, unit), along(0.0505, 0.02, COLUMNS, unit)
    expected = term_by_term(*operands)
    np.testing.assert_allclose(jax.jit(in_one_tile)(*operands), expected, atol=2e-14 * np.abs(expected).max())


def test_each_model_of_a_batch_has_its_own_tiles():
    weights, at_z, at_s = random_weights(4 * ROWS), along(0.05, 0.01, 4 * ROWS), along(0.2, 0.02, 2 * COLUMNS)
    rows, columns = np.array([4, 2, 1]), np.array([1, 2, 1])
    batch = jax.jit(jax.vmap(in_tiles, (None, None, None, 0, 0)))(weights, at_z, at_s, rows, columns)
    for found, height, width in zip(batch, ROWS * rows, COLUMNS * columns, strict=True):
        expected = term_by_term(weights[:, :height], [part[:height] for part in at_z], at_s)
        np.testing.assert_allclose(found, expected * (np.arange(2 * COLUMNS) < width), atol=1e-11)
