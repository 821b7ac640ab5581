import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxruin as jxr
from jaxruin.core.results import checked

A, B = np.linspace(1, 2, 7), np.array([0.5, 3.0, -1.0])


def affine(a, b):
    return 10 * a + b


def test_axes_label_the_product_in_the_order_given():
    result = jxr.sweep(affine, b=B, a=A)
    assert isinstance(result, xr.DataArray)
    xr.testing.assert_allclose(result, xr.DataArray(10 * A + B[:, None], {"b": B, "a": A}))
    assert result.attrs == {"cells": 21, "invalid_cells": 0, "inaccurate_cells": 0}


@pytest.mark.parametrize("batch_size", [1, 5, 10**9])
def test_any_batch_size_gives_every_cell(batch_size):
    assert_allclose(jxr.Sweep(affine, {"a": A, "b": B}, batch_size).run(), 10 * A[:, None] + B)


@pytest.mark.parametrize(
    "axis", [[3, 1, 2], (3.0, 1, 2), range(1, 4), pd.Series([3, 1, 2], index=[7, 8, 9]), pd.Index([3, 1, 2])]
)
def test_lists_ranges_and_series_are_axes(axis):
    result = jxr.sweep(affine, b=jnp.asarray(B), a=axis)
    assert_array_equal(result.a, list(axis))
    assert result.sel(a=2, b=0.5) == 20.5


def test_integers_are_quantities_unless_they_must_be_seeds_or_indices():
    assert_allclose(jxr.sweep(jax.grad(lambda u: u**3), u=[2, 10**10]), [12, 3e20])
    drawn = jxr.sweep(
        lambda seed, i: jax.random.normal(jax.random.key(seed), (2,))[i], seed=[2**60 + 1], i=[1]
    )
    assert_allclose(drawn.item(), jax.random.normal(jax.random.key(2**60 + 1), (2,))[1])
    assert_array_equal(jxr.sweep(lambda on: ~on, on=[True, False]), [False, True])


def test_pytrees_become_datasets_and_arrays_get_dimensions():
    def nested(a):
        return {"psi": jxr.Solution(a * B, a * B / 8, a * B < 99), "d": {"a": a, "m": a * jnp.eye(2)}, "a": 1}

    result = jxr.sweep(nested, a=A)
    assert set(result) == {"psi.value", "psi.error", "psi.ok", "d.a", "d.m", "a_result"}
    assert_array_equal(result.a, A)
    assert_allclose(result["psi.value"], np.outer(A, B))
    assert_allclose(result["d.m"], A[:, None, None] * np.eye(2))
    assert result["psi.ok"].dtype == bool
    assert result["psi.ok"].dims == result["psi.value"].dims
    assert result["d.m"].dims == ("a", "dim_0", "dim_1")


def test_gradients_of_models_are_named_by_their_paths():
    def gradient(sigma):
        return jax.grad(lambda law: law.mean())(jxr.Lognormal(mu=0.0, sigma=sigma))

    result = jxr.sweep(gradient, sigma=A)
    assert_allclose(result["mu"], np.exp(A**2 / 2))
    assert_allclose(result["sigma_result"], A * np.exp(A**2 / 2))


def test_a_table_has_one_cell_a_row():
    table = pd.DataFrame({"name": ["low", "high"], "b": [1, 2], "a": [0.5, None]}).set_index("name")
    result = jxr.Sweep(affine, table).run()
    assert result.dims == ("name",)
    assert result.sel(name="low") == 6
    assert_array_equal(result.b, [1, 2])
    assert result.attrs["invalid_cells"] == 1
    assert jxr.Sweep(affine, table.reset_index(drop=True)).run().dims == ("scenario",)


def test_an_invalid_model_is_nan_and_harms_no_other():
    def solution(rate, loading):
        return jxr.solve(jxr.CramerLundberg(jxr.Exponential(rate=rate), loading=loading), 3.0)

    result = jxr.sweep(solution, rate=[1.0, -1.0, 2.0], loading=[0.25, np.nan])
    exact = np.full((3, 2), np.nan)
    exact[::2, 0] = 0.8 * np.exp(-0.2 * 3 * np.array([1, 2]))
    assert_allclose(result["value"], exact, rtol=1e-12)
    assert_array_equal(result["ok"], ~np.isnan(exact))
    assert result.attrs == {"cells": 6, "invalid_cells": 4, "inaccurate_cells": 0}


def rough(a):
    return jxr.Solution(a, a, a < 1.7)


def dropped(a):
    return checked(rough(a), "question")


@pytest.mark.parametrize("fn", [rough, dropped, jax.jit(dropped), jax.grad(dropped)])
def test_cells_that_miss_their_tolerance_are_reported_even_if_the_flag_is_dropped(fn):
    with pytest.warns(jxr.AccuracyWarning, match=r"2 of 7 cells .* a=1\.83") as caught:
        assert jxr.sweep(fn, a=A).attrs["inaccurate_cells"] == 2
    assert caught[0].filename == __file__


def test_single_precision():
    with jax.enable_x64(False):
        result = jxr.sweep(affine, a=A, b=[3 * 10**9])
        with pytest.raises(ValueError, match="does not fit in int32"):
            jxr.sweep(lambda i: jnp.arange(3)[i], i=[2**32])
    assert result.dtype == np.float32
    assert_allclose(result, 3e9, rtol=1e-6)


@pytest.mark.parametrize(
    ("axes", "error", "message"),
    [
        ({}, ValueError, "at least one axis"),
        ({"a": [], "b": B}, ValueError, "not empty"),
        ({"a": 1.0, "b": B}, ValueError, "single number"),
        ({"a": np.ones((2, 2)), "b": B}, ValueError, "one-dimensional"),
        ({"a": ["x"], "b": B}, TypeError, "axis a must be a real number"),
        ({"a": {1, 2}, "b": B}, TypeError, "axis a must be a real number"),
        ({"a": A, "c": B}, TypeError, r"axes \(a, c\) do not match .* \(a, b\)"),
        ({"a": A, "b": B, "store": "x"}, TypeError, "setting, not an axis"),
        ({"a": pd.DataFrame({"a": A})}, TypeError, "one scenario a row"),
        ({"a": range(10**15), "b": B}, ValueError, "1,000,000,000,000,000 values"),
        ({"a": np.ones(10**6), "b": np.ones(10**6)}, ValueError, "1,000,000,000,000 cells"),
        (pd.DataFrame({"a": [1], "b": ["x"]}), TypeError, "set_index"),
        (pd.DataFrame({"a": [], "b": []}), ValueError, "not empty"),
        (pd.DataFrame(np.ones((2, 2))), TypeError, "named after"),
        ([A, B], TypeError, "must be a dict"),
    ],
)
def test_bad_axes(axes, error, message):
    with pytest.raises(error, match=message):
        jxr.Sweep(affine, axes).run()


@pytest.mark.parametrize(
    "setting",
    [
        {"batch_size": 0},
        {"batch_size": 1.5},
        {"devices": []},
        {"devices": 2},
        {"store": 3},
        {"store": ""},
        {"progress": "yes"},
    ],
)
def test_bad_settings(setting):
    with pytest.raises((TypeError, ValueError), match=next(iter(setting))):
        jxr.Sweep(affine, {"a": A, "b": B}, **setting).run()


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (1.0, "must be a function"),
        (lambda a: None, "at least one array"),
        (lambda a: {"x.y": a, "x": {"y": a}}, "two values"),
        (lambda a: jax.random.key(0), "Cast to float"),
        (lambda a: 1.0 if a > 0 else 2.0, "jnp.where in place of if"),
    ],
)
def test_bad_functions(fn, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jxr.sweep(fn, a=A)
