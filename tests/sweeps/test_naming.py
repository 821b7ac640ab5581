import functools
import pickle
import sys

import equinox as eqx
import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxruin as jxr

A, B = np.array([[2.0], [3.0]]), np.array([5.0, 7.0])
BOTH = (0, 1)
VALUE, SLOPES = {"value": A**2 * B}, {"grad.a": 2 * A * B, "grad.b": A**2}
CURVATURES = {"hessian.a.a": 2 * B, "hessian.a.b": 2 * A, "hessian.b.a": 2 * A, "hessian.b.b": 0}


def product(a, b, factor=1.0):
    return factor * a**2 * b


def with_aux(a, b):
    return product(a, b), {"sum": a + b}


def swapped(function):
    """A decorator that keeps the name and the docstring of a derivative, but not its meaning."""
    return functools.wraps(function)(lambda *arguments: function(*arguments)[::-1])


def unpacked(a, b):
    value, (in_b, in_a) = jax.value_and_grad(product, (1, 0))(a, b)
    return value, (in_b, in_a)


def changed_in_place(a, b):
    result = jax.value_and_grad(lambda both: product(**both))({"a": a, "b": b})
    result[1]["a"] *= a
    return result


def of_a_model(a, b):
    model = jxr.CramerLundberg(jxr.Exponential(rate=a), premium=b)
    return eqx.filter_value_and_grad(lambda model: product(model.claims.rate, model.premium))(model)


BOTH_SLOPES = jax.value_and_grad(product, BOTH)
JITTED = jax.jit(BOTH_SLOPES)
CASES = {
    "value_and_grad": (jax.value_and_grad(product, BOTH), VALUE | SLOPES),
    "one argument": (jax.jit(jax.value_and_grad(product, 1)), VALUE | {"grad.b": A**2}),
    "reversed": (jax.grad(product, (-1, 0)), {"grad.b": A**2, "grad.a": 2 * A * B}),
    "partial": (functools.partial(jax.jacrev(product, BOTH), factor=1.0), SLOPES),
    "value and aux": (jax.value_and_grad(with_aux, BOTH, has_aux=True), VALUE | {"aux.sum": A + B} | SLOPES),
    "grad and aux": (jax.grad(with_aux, has_aux=True), {"grad.a": 2 * A * B, "aux.sum": A + B}),
    "of a pytree": (jax.jacfwd(with_aux, (1,)), {"grad.0.b": A**2, "grad.1.sum.b": 1}),
    "hessian": (jax.hessian(with_aux, BOTH, has_aux=True), CURVATURES | {"aux.sum": A + B}),
    "nested": (jax.value_and_grad(jax.grad(product), 1), {"value": 2 * A * B, "hessian.a.b": 2 * A}),
    "no tuple of JAX's": (jax.jacfwd(with_aux), {"0": 2 * A * B, "1.sum": 1}),
    "a plain tuple": (lambda a, b: (a, (b, a)), {"0": A, "1.0": B, "1.1": A}),
    "decorated": (swapped(jax.value_and_grad(product)), {"0": 2 * A * B, "1": A**2 * B}),
    "called": (lambda a, b: jax.value_and_grad(product, BOTH)(a, b), VALUE | SLOPES),
    "called under jit": (lambda b, a: JITTED(a, b), VALUE | SLOPES),
    "unpacked": (unpacked, VALUE | {"grad.b": A**2, "grad.a": 2 * A * B}),
    "crossed": (lambda a, b: JITTED(b, a), {"value": B**2 * A, "grad.b": 2 * A * B, "grad.a": B**2}),
    "called grad": (lambda a, b: jax.grad(product, BOTH)(a, b), SLOPES),
    "called hessian": (lambda a, b: jax.hessian(product, BOTH)(a, b), CURVATURES),
    "in a dict": (
        lambda a, b: jax.value_and_grad(lambda both: with_aux(**both), has_aux=True)({"a": a, "b": b}),
        VALUE | {"aux.sum": A + B} | SLOPES,
    ),
    "in a model": (of_a_model, VALUE | {"grad.claims.rate": 2 * A * B, "grad.premium": A**2, "grad.rate": 0}),
    "not in an axis": (lambda a, b: BOTH_SLOPES(-a, b), VALUE | {"grad.0": -2 * A * B, "grad.1": A**2}),
    "an axis twice": (lambda a, b: jax.value_and_grad(product)(a, a), {"value": A**3, "grad": 2 * A**2}),
    "changed in place": (changed_in_place, {"0": A**2 * B, "1.a": 2 * A**2 * B, "1.b": A**2}),
    "aux first": (swapped(jax.grad(with_aux, has_aux=True)), {"0.sum": A + B, "1": 2 * A * B}),
    "two calls": (lambda a, b: (JITTED(a, b)[0], JITTED(b, a)[1][0]), {"0": A**2 * B, "1": 2 * A * B}),
    "a list": (lambda a, b: list(BOTH_SLOPES(a, b)), {"0": A**2 * B, "1.0": 2 * A * B, "1.1": A**2}),
}


@pytest.mark.parametrize(("function", "expected"), CASES.values(), ids=CASES)
def test_each_name_holds_what_it_says(function, expected):
    result = jxr.sweep(function, b=B, a=A.ravel()).transpose("a", "b")
    assert list(result) == list(expected)
    for name, values in expected.items():
        assert_allclose(result[name], np.broadcast_to(values, (2, 2)))


@pytest.mark.parametrize(("inner", "traces"), [(BOTH_SLOPES, [2, 3]), (with_aux, [1, 2])])
def test_only_the_first_sweep_of_a_derivative_is_traced_twice(inner, traces):
    calls, debugger = [], sys.gettrace()
    for expected in traces:
        result = jxr.sweep(lambda a, b: calls.append(None) or inner(a, b), b=B, a=A.ravel())
        assert len(calls) == expected and ("grad.a" in result) == (inner is BOTH_SLOPES)
    assert sys.gettrace() is debugger


def test_an_axis_keeps_its_name():
    result = jxr.sweep(jax.value_and_grad(lambda value: value**2), value=B)
    assert list(result) == ["value_result", "grad.value"]
    assert_allclose(result["0"], B**2)


def test_paths_find_the_named_variables(tmp_path):
    axes, slope = {"a": A.ravel(), "b": B}, 2 * A * B
    result = jxr.Sweep(CASES["value_and_grad"][0], axes, store=tmp_path / "store").run()
    assert "1.0" in result and "1.2" not in result and result["1.0"].name == "1.0"
    assert_allclose(result.sel(a=3.0)["1.0"], slope[1])
    assert_allclose((2 * result).mean("a").data_vars["1.0"], 2 * slope.mean(0))
    assert_allclose(pickle.loads(pickle.dumps(result))["1.0"], slope)
    assert list(result[["1.1", "0"]].to_dataframe()) == ["1.1", "0"]
    assert list(result.rename({"0": "value", "1.0": "da"})) == ["value", "da", "grad.b"]
    assert list(result.rename_vars({"1.1": "db"}).drop_vars("0")) == ["grad.a", "db"]
    with pytest.raises(KeyError):
        result.drop_vars("grad.a")["1.0"]
    stored = xr.open_zarr(tmp_path / "store")["1.0"]
    assert stored.attrs["long_name"] == "grad.a"
    assert_allclose(stored, slope)


def test_paths_outlast_masks_and_tables():
    result, slope = jxr.sweep(BOTH_SLOPES, a=A.ravel(), b=B), 2 * A * B
    masked = result.where(result["0"] > 20)
    assert masked.isnull()["1.0"].sum() == 1 and masked.notnull()["1.0"].sum() == 3
    assert_allclose(masked.fillna(0).clip(max=30).astype(int)["1.0"], [[0, 28], [30, 30]])
    table = result.to_dataframe()
    assert list(table) == ["value", "grad.a", "grad.b"] and list(table[["1.1", "0"]]) == ["1.1", "0"]
    assert_allclose(table.reset_index()[lambda rows: rows["a"] > 2]["1.0"], slope[1])
    assert_allclose(pickle.loads(pickle.dumps(table))["1.0"], slope.ravel())
    assert_allclose(result.sel(a=2.0).to_pandas()["1.0"], slope[0])
    for renamed in table.rename(columns={"1.0": "da"}), table.rename({"1.0": "da"}, axis=1):
        assert list(renamed) == ["value", "da", "grad.b"]
        with pytest.raises(KeyError):
            renamed["1.0"]
