import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxruin.solvers.devices import on_accelerator, over_rows, tracing_for


@pytest.mark.parametrize(("count", "steps"), [(1, 1), (4, 1), (9, 3)])
def test_rows_side_by_side_give_what_rows_in_turn_do(count, steps, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    rows = np.arange(2.0 * count).reshape(count, 2)
    mapped = jax.jit(lambda rows: over_rows(lambda row: (row[0].sum(), jnp.flip(row[0])), (rows, None), 4))
    sums, flipped = mapped(rows)
    assert (sums == rows.sum(1)).all() and (flipped == rows[:, ::-1]).all()
    assert f"length={steps}" in str(mapped.trace(rows).jaxpr)


def test_a_cpu_beside_an_accelerator_gets_its_own_shapes(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with tracing_for(jax.devices("cpu")[0]):
        assert not on_accelerator()
    assert on_accelerator()
