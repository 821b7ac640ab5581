import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxruin.solvers.autodiff.chunks import chunk_size, in_wanted_cells
from jaxruin.solvers.autodiff.loops import batch_max

MATRIX = np.array([[1.0, 2.0], [3.0, 5.0]])


def image(vector, factor, wanted):
    return in_wanted_cells(
        lambda vector, factor, _: {"image": factor * MATRIX @ vector}, vector, factor, wanted
    )


@pytest.mark.parametrize("mask_axes", [(0, 0), (0, None), (None, 0)])
def test_nested_batches_are_solved_where_they_are_wanted(mask_axes):
    rng = np.random.default_rng(0)
    vectors, factors = rng.normal(size=(7, 2)), rng.normal(size=5)
    wanted = rng.random((7 if mask_axes[0] == 0 else 1, 5 if mask_axes[1] == 0 else 1, 2)) < 0.3
    given = wanted.squeeze(tuple(k for k, axis in enumerate(mask_axes) if axis is None))
    nested = jax.vmap(jax.vmap(image, (None, 0, mask_axes[1])), (0, None, mask_axes[0]))
    expected = (vectors @ MATRIX.T)[:, None] * factors[:, None] * wanted.any(-1, keepdims=True)
    assert 0 < np.count_nonzero(expected) < expected.size
    assert_allclose(jax.jit(nested)(vectors, factors, given)["image"], expected, rtol=1e-14)


def test_the_cells_that_want_the_work_share_chunks():
    def last_in_chunk(index, wanted):
        return in_wanted_cells(lambda index, _: batch_max(index), index, wanted)

    index = np.arange(64)
    found = jax.jit(jax.vmap(last_in_chunk))(index, index % 5 == 0)
    assert list(found[::5]) == [35] * 8 + [60] * 5


def test_a_chunk_has_bounded_memory():
    def cell(x, wanted):
        return in_wanted_cells(lambda x, _: jnp.fft.rfft(x * jnp.arange(2.0**18))[1], x, wanted)

    cells = 4096
    compiled = jax.jit(jax.vmap(cell)).lower(np.ones(cells), np.ones(cells, bool)).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 2**27
    assert chunk_size(cells, 2**40) == 1


def test_an_accelerator_takes_a_small_batch_at_once(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert chunk_size(60, 2**20) == 60


def test_products_in_a_batch_keep_the_highest_precision():
    lowered = jax.jit(jax.vmap(image)).lower(np.ones((64, 2)), np.ones(64), np.ones(64, bool)).as_text()
    products = [line for line in lowered.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)
