import errno
import json
import os
import re
import shutil
import signal
import struct
import subprocess
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jaxruin as jxr
from jaxruin.sweeps import files, locks, store
from jaxruin.sweeps.batches import Batches
from jaxruin.sweeps.results import Results

AXES = {"a": np.array([1.0, 2.0, -1.0, 4.0]), "b": np.array([10, 20, 30])}
WEIGHTS = np.array([1.0, 0.5])


def fn(a, b):
    return {"x": jnp.sqrt(a) * b * WEIGHTS, "ok": a > 0}


def run(path, fn=fn, axes=AXES, batch_size=4):
    return jxr.Sweep(fn, axes, batch_size, store=path).run()


def contents(path):
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in path.rglob("*") if file.is_file()}


def edit(path, **attributes):
    file = path / ".zattrs"
    file.write_text(json.dumps(json.loads(file.read_text()) | attributes))


@pytest.fixture(autouse=True)
def saving_every_batch_to_small_chunks(monkeypatch):
    monkeypatch.setattr(store, "_SAVING_SECONDS", 1e6)
    monkeypatch.setattr(files, "_CHUNK_BYTES", 150)


@pytest.fixture
def expected():
    return run(None)


@pytest.fixture
def computed(monkeypatch):
    ranges, original = [], Batches.run
    monkeypatch.setattr(Batches, "run", lambda self, *cells: ranges.append(cells) or original(self, *cells))
    return ranges


def interrupted(path, monkeypatch, at=8):
    add = Results.add

    def add_then_stop(self, piece):
        add(self, piece)
        if self.finished >= at:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Results, "add", add_then_stop)
        run(path)


@pytest.mark.parametrize(
    "axes",
    [
        AXES,
        {"a": np.arange(1.0, 24.0), "b": np.arange(7, dtype=np.float32)},
        pd.DataFrame({"a": [1.0, 4.0], "b": [1, 2]}, index=pd.Index(["low", "høj"], name="case")),
        pd.DataFrame({"a": [1.0, np.inf], "b": [True, False]}, index=pd.date_range("2020-01-01", periods=2)),
    ],
)
def test_plain_xarray_reads_the_store_and_a_second_run_only_reads_it(axes, tmp_path, computed):
    result = run(tmp_path, axes=axes)
    before = contents(tmp_path)
    with warnings.catch_warnings(action="error"):
        opened = xr.open_zarr(tmp_path).load()
    xr.testing.assert_equal(opened, result)
    assert opened["ok"].dtype == bool
    assert opened.attrs["format_version"] == 1
    assert result.attrs.items() <= opened.attrs.items()
    xr.testing.assert_identical(run(tmp_path, axes=axes), result)
    assert len(computed) == 1
    assert contents(tmp_path) == before


@pytest.mark.parametrize("shape", [(1,), (19,), (5, 7), (3, 4, 41), (40, 1, 2), (2, 0)])
def test_chunks_of_any_shape_are_valid_zarr(shape, tmp_path):
    import zarr

    values = np.random.default_rng(0).random(shape)
    layout = files.describe(values)
    files.replace(tmp_path, "v/.zarray", layout)
    files.write(tmp_path, "v", layout, values, 0, values.size)
    assert_array_equal(zarr.open_array(tmp_path / "v", mode="r")[...], values)


def test_ctrl_c_keeps_what_is_finished_and_another_batch_size_finishes_it(
    tmp_path, monkeypatch, expected, computed
):
    interrupted(tmp_path, monkeypatch)
    partial = xr.open_zarr(tmp_path)
    assert partial.attrs["finished_cells"] == 8
    assert_array_equal(partial["x"][:2], expected["x"][:2])
    assert partial["x"][3].isnull().all()
    xr.testing.assert_identical(run(tmp_path, batch_size=3), expected)
    assert computed == [(0, 12), (8, 12)]


def test_every_state_that_a_kill_can_leave_resumes(tmp_path, monkeypatch, expected):
    live, states = tmp_path / "live", []

    def copy(*_):
        states.append(shutil.copytree(live, tmp_path / str(len(states))))

    monkeypatch.setattr(os, "fsync", copy)  # every write ends in one, before the file takes its place
    run(live)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    (tmp_path / "first").mkdir()
    (tmp_path / "first" / ".zgroup").touch()
    assert len(states) > 25
    for state in [*states, tmp_path / "first"]:
        if (scratch := state / files.SCRATCH).exists():
            os.truncate(scratch, 5)
        xr.testing.assert_identical(run(state), expected)
        assert {file.relative_to(state): content for file, (content, _) in contents(state).items()} == {
            file.relative_to(live): content for file, (content, _) in contents(live).items()
        }


def test_a_real_kill_and_a_second_run_meanwhile(python, tmp_path, expected, computed):
    script = """
    from jaxruin.sweeps.store import Store

    def save_and_hang(self, save=Store.keep_up):
        save(self)
        print("saved", flush=True)
        __import__("time").sleep(600)

    Store.keep_up = save_and_hang
    weights = np.array([1.0, 0.5])
    axes = {"a": [1.0, 2.0, -1.0, 4.0], "b": [10, 20, 30]}
    Sweep(lambda a, b: {"x": jnp.sqrt(a) * b * weights, "ok": a > 0}, axes, 5, store="store").run()
    """
    process = python(script)
    assert process.stdout.readline() == "saved\n"
    before = contents(tmp_path)
    with pytest.raises(RuntimeError, match="in use by another run"):
        run(tmp_path / "store")
    assert contents(tmp_path) == before
    process.kill()
    process.wait()
    xr.testing.assert_identical(run(tmp_path / "store"), expected)
    assert computed[-1] == (5, 12)


@pytest.mark.parametrize("room", [0, 1, 9, 16, 19, 22, 27])
def test_a_full_disk(room, tmp_path, monkeypatch, expected):
    writes = iter(range(room))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with (
        monkeypatch.context() as patch,
        pytest.raises(OSError, match=r"No space .* run the sweep again") as full,
    ):
        patch.setattr(os, "fsync", fsync)
        run(tmp_path)
    assert full.value.errno == errno.ENOSPC
    xr.testing.assert_identical(run(tmp_path), expected)


def test_a_lost_or_cut_chunk_is_computed_again(tmp_path, expected, computed):
    run(tmp_path)
    os.truncate(tmp_path / "x" / "1.0.0", 8)
    xr.testing.assert_identical(run(tmp_path), expected)
    (tmp_path / "ok" / "0.0").unlink()
    xr.testing.assert_identical(run(tmp_path), expected)
    assert computed == [(0, 12), (6, 12), (0, 12)]


def test_a_missed_tolerance_is_remembered(tmp_path):
    for _ in range(2):
        with pytest.warns(jxr.AccuracyWarning, match="3 of 12 cells"):
            run(tmp_path, lambda a, b: jxr.Solution(b, b, a > 0))


@pytest.mark.parametrize("whole", [False, True])
def test_another_sweep_is_refused_and_the_store_untouched(whole, tmp_path, monkeypatch):
    run(tmp_path) if whole else interrupted(tmp_path, monkeypatch)
    before = contents(tmp_path)
    others = [
        ({"axes": AXES | {"b": [10, 20, 31]}}, "axis b has other values"),
        ({"axes": AXES | {"b": [10, 20]}}, "axis b has other values"),
        ({"axes": {"b": AXES["b"], "a": AXES["a"]}}, "axes"),
        ({"axes": pd.DataFrame({"a": [1.0], "b": [1.0]})}, "axes"),
        ({"fn": lambda a, b: fn(a, b)["x"]}, "outputs"),
        ({"fn": lambda a, b: fn(a, jnp.minimum(b, 99))}, "function"),
    ]
    for other, reason in others:
        with pytest.raises(ValueError, match=f"different sweep.*{reason}"):
            run(tmp_path, **other)
    with jax.enable_x64(False), pytest.raises(ValueError, match="precision float64, not float32"):
        run(tmp_path)
    monkeypatch.setitem(globals(), "WEIGHTS", np.array([1.0, 0.5 + 1e-15]))
    with pytest.raises(ValueError, match="a constant that it uses"):
        run(tmp_path)
    assert contents(tmp_path) == before


def test_constants_count_however_deep_they_lie(tmp_path):
    def closing_over(data):
        inner = jax.jit(lambda a: jax.lax.fori_loop(0, 2, lambda _, x: x + jnp.dot(data, data), a))
        return lambda a, b: inner(a)

    data = np.ones(5000)
    run(tmp_path, closing_over(data))
    run(tmp_path, closing_over(data.copy()))
    with pytest.raises(ValueError, match="different sweep"):
        run(tmp_path, closing_over(np.where(np.arange(5000) == 2500, 2.0, data)))


def test_a_callback_is_checked_by_its_values(tmp_path):
    def shifted(by):
        return lambda a, b: jax.pure_callback(lambda a: a + by, a, a, vmap_method="expand_dims")

    xr.testing.assert_identical(run(tmp_path, shifted(1.0)), run(tmp_path, shifted(1.0)))
    with pytest.raises(ValueError, match="now gives another value"):
        run(tmp_path, shifted(2.0))


def test_an_array_changed_in_place_in_single_precision(tmp_path):
    weights, axes = np.array([1.0, 2.0]), {"x": [1.0, 2.0]}

    def total(x):
        return (x * weights).sum()

    with jax.enable_x64(False):
        held = jax.make_jaxpr(total)(1.0)  # while this lives, JAX remembers its conversion of the array
        assert_array_equal(run(tmp_path, total, axes), [3, 6])
        weights[0] = 5.0
        assert_array_equal(run(None, total, axes), [7, 14])
        with pytest.raises(ValueError, match="a constant that it uses"):
            run(tmp_path, total, axes)
    assert_array_equal(held.consts[0], [1, 2])


def tail(loading):
    """ψ for exponential claims, from 1e-15 down to 1e-30 at a loading of 0.2."""
    return lambda u: jnp.exp(-loading / (1 + loading) * u) / (1 + loading)


@pytest.mark.parametrize(
    "wrap", [lambda psi: psi, lambda psi: jxr.Solution(psi, 1e-8 * psi, psi > 0)], ids=["bare", "solution"]
)
def test_tiny_values_are_compared_by_their_digits_after_an_upgrade(wrap, tmp_path):
    axes = {"u": [200.0, 300.0, 400.0]}
    stored = run(tmp_path, lambda u: wrap(tail(0.2)(u)), axes)
    edit(tmp_path, software="another")
    for loading in (0.5, 0.2001):
        with pytest.raises(ValueError, match="now gives another value at u=200") as refusal:
            run(tmp_path, lambda u, loading=loading: wrap(tail(loading)(u)), axes)
        assert "delete" not in str(refusal.value)
    xr.testing.assert_identical(run(tmp_path, lambda u: wrap(tail(0.2 + 1e-10)(u)), axes), stored)


@pytest.mark.parametrize("whole", [False, True])
def test_a_trusted_store_keeps_its_cells_when_an_upgrade_changes_them(whole, tmp_path, monkeypatch, expected):
    run(tmp_path) if whole else interrupted(tmp_path, monkeypatch)
    corrected = jxr.Sweep(lambda a, b: fn(a, 2 * b), AXES, 4, store=tmp_path)
    with pytest.raises(ValueError, match="a constant that it uses"):
        corrected.run(trust_store=True)  # the same software can tell that this is another function
    edit(tmp_path, software="another")
    with pytest.raises(ValueError, match=rf"run\(trust_store=True\) keeps the {12 if whole else 8} finished"):
        corrected.run()
    factors = np.where(np.arange(12).reshape(4, 3, 1) < (12 if whole else 8), 1, 2)
    assert_array_equal(corrected.run(trust_store=True)["x"], factors * expected["x"])
    assert_array_equal(xr.open_zarr(tmp_path)["x"], factors * expected["x"])
    with pytest.raises(ValueError, match="axis b has other values"):
        jxr.Sweep(fn, AXES | {"b": [1, 2, 3]}, store=tmp_path).run(trust_store=True)


def test_a_value_with_no_right_digit_may_change_in_an_upgrade(tmp_path):
    def zeros(size, error):
        def cell(a):
            noise = jnp.exp(jnp.log(a * size)) / size - a
            return {"noise": noise, "psi": jxr.Solution(1e-16 * size * a, error + 0 * a, a > 0)}

        return cell

    axes = {"a": np.linspace(1.1, 1.9, 9)}
    stored = run(tmp_path, zeros(30.0, 1e-13), axes)
    edit(tmp_path, software="another")
    assert (run(None, zeros(70.0, 1e-13), axes)["noise"] != stored["noise"]).any()
    xr.testing.assert_identical(run(tmp_path, zeros(70.0, 1e-13), axes), stored)
    with pytest.raises(ValueError, match=r"another psi\.value"):
        run(tmp_path, zeros(1e6, 1e-3), axes)


def test_an_upgrade_may_move_tiny_values_by_the_absolute_tolerance_if_larger_ones_agree(tmp_path):
    axes = {"u": [10.0, 120.0, 400.0]}
    stored = run(tmp_path, tail(0.2), axes)
    edit(tmp_path, software="another")
    xr.testing.assert_identical(run(tmp_path, lambda u: tail(0.2)(u) + 1e-11, axes), stored)
    for other in (lambda u: tail(0.2)(u) + 1e-10, tail(0.2001)):
        with pytest.raises(ValueError, match="now gives another value"):
            run(tmp_path, other, axes)


def test_an_upgrade_may_move_a_rough_value_within_its_stated_error(tmp_path):
    def rough(bias, error):
        return lambda a: jxr.Solution(a * (1 + bias), a * error, a > 0)

    axes = {"a": [0.1, 0.2]}
    stored = run(tmp_path, rough(0.0, 1e-5), axes)
    edit(tmp_path, software="another")
    xr.testing.assert_identical(run(tmp_path, rough(5e-4, 1e-3), axes), stored)
    for other in (rough(5e-4, 1e-5), rough(1e-2, 1.0)):
        with pytest.raises(ValueError, match="now gives another value"):
            run(tmp_path, other, axes)


def test_a_store_resumes_on_a_processor_that_rounds_otherwise(tmp_path, monkeypatch, computed):
    stored = run(tmp_path)
    monkeypatch.setattr(store, "arithmetic", lambda: "another")
    monkeypatch.setitem(globals(), "WEIGHTS", np.nextafter(WEIGHTS, 2))
    xr.testing.assert_allclose(run(tmp_path, axes=AXES | {"a": np.nextafter(AXES["a"], 9)}), stored)
    assert len(computed) == 1
    with pytest.raises(ValueError, match="axis a has other values"):
        run(tmp_path, axes=AXES | {"a": AXES["a"] + 1e-9})


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(code, tmp_path, monkeypatch, expected):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    def second_run(self):
        with pytest.raises(RuntimeError, match="in use by another run"):
            run(tmp_path)

    monkeypatch.setattr("fcntl.flock", unsupported)
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "keep_up", second_run)
        interrupted(tmp_path, monkeypatch)
    (tmp_path / f"{locks.CLAIM}another-host-7").touch()
    with pytest.raises(RuntimeError, match="If that run was killed") as refusal:
        run(tmp_path)
    os.remove(re.search("remove the file (.*),", str(refusal.value))[1])
    with subprocess.Popen(["true"]) as ended:
        (tmp_path / f"{locks._prefix()}{ended.pid}").touch()
    xr.testing.assert_identical(run(tmp_path), expected)
    assert not list(tmp_path.glob(f"{locks.CLAIM}*"))


@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "empty group", "newer"])
def test_what_is_not_a_store_is_refused_and_untouched(kind, tmp_path):
    path = tmp_path / "target"
    if kind == "file":
        path.write_text("mine")
    elif kind == "zarr":
        xr.Dataset({"x": ("a", [1.0])}).to_zarr(path, zarr_format=2)
    elif kind == "newer":
        run(path)
        edit(path, format_version=2)
    else:
        path.mkdir()
        (path / ("notes.txt" if kind == "folder" else ".zgroup")).write_text('{"zarr_format": 2}')
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="left untouched"):
        run(path)
    assert contents(tmp_path) == before


def test_a_name_cannot_lead_out_of_the_store(tmp_path):
    with pytest.raises(ValueError, match="cannot name a folder"):
        run(tmp_path / "store", lambda a, b: {"d/da": a})
    assert not any(tmp_path.iterdir())


def version_one():
    """A store of `lambda a: a * a` with two of its three cells finished, byte for byte. Never change it."""

    def array(dtype, fill):
        layout = {"zarr_format": 2, "shape": [3], "chunks": [3], "dtype": dtype, "fill_value": fill}
        return layout | {"order": "C", "compressor": None, "filters": None}

    dims = {"_ARRAY_DIMENSIONS": ["a"]}
    attributes = {"format": "jaxruin.sweep", "format_version": 1, "precision": "float64"}
    attributes |= {"axes": ["a"], "labels": ["a"], "outputs": ["value"], "function": "0", "software": "0"}
    attributes |= {"cells": 3, "finished_cells": 2, "invalid_cells": 0, "inaccurate_cells": 0}
    public = {".zgroup": {"zarr_format": 2}, ".zattrs": attributes}
    public |= {"a/.zarray": array("<f8", "NaN"), "a/.zattrs": dims}
    public |= {"value/.zarray": array("<f8", "NaN"), "value/.zattrs": dims}
    return public | {
        ".zmetadata": {"zarr_consolidated_format": 1, "metadata": public},
        ".jaxruin/.zgroup": {"zarr_format": 2},
        ".jaxruin/accurate/.zarray": array("|b1", None),
        ".jaxruin/accurate/.zattrs": dims,
        ".jaxruin/accurate/0": b"\1\1\0",
        "a/0": struct.pack("<3d", 1, 2, 3),
        "value/0": struct.pack("<3d", 1, 4, np.nan),
    }


def test_a_store_in_format_one_from_another_release_opens_and_resumes(tmp_path, computed):
    for key, content in version_one().items():
        (tmp_path / key).parent.mkdir(exist_ok=True)
        (tmp_path / key).write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    assert_array_equal(xr.open_zarr(tmp_path)["value"], [1, 4, np.nan])
    with pytest.raises(ValueError, match="now gives another value"):
        run(tmp_path, lambda a: a * a * 1.001, {"a": [1, 2, 3]})
    assert_allclose(
        run(tmp_path, lambda a: a * a * (1 + 1e-9), {"a": [1, 2, 3]}), [1, 4, 9 + 9e-9], rtol=1e-15
    )
    assert computed[-1] == (2, 3)


def test_the_format_written_is_format_one(tmp_path, monkeypatch):
    add = Results.add
    monkeypatch.setattr(Results, "add", lambda self, piece: 1 / 0 if self.finished else add(self, piece))
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, lambda a: a * a, {"a": [1.0, 2.0, 3.0]}, batch_size=2)

    def parsed(file, content):
        blank = {"function": "0", "software": "0"}
        hook = lambda found: found | blank if "function" in found else found  # noqa: E731
        return json.loads(content, object_hook=hook) if file.name.startswith(".z") else content

    written = {f.relative_to(tmp_path).as_posix(): parsed(f, c) for f, (c, _) in contents(tmp_path).items()}
    assert written == version_one()
