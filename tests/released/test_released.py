"""What users stored with a released jaxruin must open for ever. make.py wrote the files."""

import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxruin as jxr
from jaxruin.sweeps.batches import Batches

HERE = Path(__file__).parent
made = SimpleNamespace(**runpy.run_path(str(HERE / "make.py")))
ERROR_ESTIMATES, PROSE = {"error", "required_capital_error"}, {"warnings", "notes"}


def contents(path):
    return {file.relative_to(path): file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.fixture
def finished(tmp_path):
    return shutil.copytree(HERE / "finished.zarr", tmp_path / "finished.zarr")


@pytest.fixture
def half_finished(tmp_path):
    return shutil.copytree(HERE / "half_finished.zarr", tmp_path / "half_finished.zarr")


@pytest.fixture
def computed(monkeypatch):
    """The ranges of cells that are computed. Single cells that check the function are not among them."""
    ranges, run = [], Batches.run
    monkeypatch.setattr(Batches, "run", lambda self, *cells: ranges.append(cells) or run(self, *cells))
    return ranges


def test_a_finished_store_opens_whole_and_unchanged(finished, computed):
    stored = xr.open_zarr(finished).load()
    assert stored["value"].shape == (6, 8, 2) and stored["ok"].all()
    xr.testing.assert_equal(made.run(finished), stored)
    assert computed == []
    assert contents(finished) == contents(HERE / "finished.zarr")


def test_a_half_finished_store_resumes_where_it_stopped(half_finished, finished, computed):
    before = xr.open_zarr(half_finished).load()
    assert before["value"][3:].isnull().all()
    result = made.run(half_finished)
    assert computed == [(24, 48)]
    for name in ("value", "error", "ok"):
        assert_array_equal(result[name][:3], before[name][:3])
    assert_allclose(result["value"], xr.open_zarr(finished)["value"], rtol=1e-6)
    xr.testing.assert_equal(xr.open_zarr(half_finished).load(), result)


def test_a_half_finished_store_refuses_a_different_function(half_finished):
    def exponential(sigma, loading):
        """ψ for exponential claims of the same mean, with outputs of the same names, shapes and types."""
        psi = jnp.exp(-loading / (1 + loading) * jnp.array([2, 10]) / jnp.exp(sigma**2 / 2)) / (1 + loading)
        return jxr.Solution(psi, 0 * psi, psi > 0)

    with pytest.raises(ValueError, match="different sweep: the function now gives another value"):
        made.run(half_finished, exponential)
    assert contents(half_finished) == contents(HERE / "half_finished.zarr")


@pytest.mark.parametrize(("kept", "left"), [("finished", []), ("half_finished", [(24, 48)])])
def test_a_store_of_gradients_opens_and_answers_to_its_paths(kept, left, tmp_path, computed):
    store = shutil.copytree(HERE / f"{kept}_gradient.zarr", tmp_path / "store.zarr")
    result, whole = made.run(store, made.with_gradient), xr.open_zarr(HERE / "finished_gradient.zarr")
    assert computed == left
    assert list(result) == ["value", "grad.sigma", "grad.loading"]
    for path, name in zip(("0", "1.0", "1.1"), result, strict=True):
        assert_array_equal(result[name][:3], whole[path][:3])
        assert_allclose(result[name], whole[path], rtol=1e-9)
        xr.testing.assert_identical(result[path], xr.open_zarr(store)[path].load())


@pytest.mark.slow
def test_a_store_with_tiny_chances_within_a_horizon_resumes(tmp_path, computed):
    store = shutil.copytree(HERE / "half_finished_horizon.zarr", tmp_path / "store.zarr")
    result, whole = made.run(store, made.within_horizon), xr.open_zarr(HERE / "finished_horizon.zarr")
    assert computed == [(24, 48)]
    assert whole["value"][:3].min() < 1e-12
    assert_allclose(result, whole["value"], rtol=1e-5, atol=1e-11)


def assert_kept(stored, found, path=("analyze",)):
    """Keys may be added, error estimates improved and messages reworded. Nothing else may change."""
    assert type(found) is type(stored), path
    if path[-1] in ERROR_ESTIMATES | PROSE:
        return
    if isinstance(stored, dict):
        assert stored.keys() <= found.keys(), path
        for key, value in stored.items():
            assert_kept(value, found[key], (*path, key))
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(stored, found, strict=True)):
            assert_kept(*pair, (*path, index))
    else:
        assert found == (pytest.approx(stored, rel=1e-6, abs=0) if type(stored) is float else stored), path


def test_the_command_keeps_every_key_type_and_value_of_its_json():
    assert_kept(json.loads((HERE / "analyze.json").read_bytes()), json.loads(made.analyze()))
