import functools
import pickle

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
}


@pytest.mark.parametrize(("function", "expected"), CASES.values(), ids=CASES)
def test_each_name_holds_what_it_says(function, expected):
    result = jxr.sweep(function, b=B, a=A.ravel()).transpose("a", "b")
    assert list(result) == list(expected)
    for name, values in expected.items():
        assert_allclose(result[name], np.broadcast_to(values, (2, 2)))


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
