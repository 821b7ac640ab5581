import socket
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxruin as jxr
from jaxruin.solvers.estimate import Estimate
from jaxruin.solvers.roots import positive_root

pytestmark = pytest.mark.slow

ROOTS = """
    from jaxruin.solvers.estimate import Estimate
    from jaxruin.solvers.roots import positive_root

    def root(a, b):
        return positive_root(lambda x: Estimate(x**3 - a * b, 0.0), jnp.ones(())).value

    axes = {"a": np.linspace(-1, 9, 41), "b": np.geomspace(1e-3, 1e3, 7)}
"""


def on_one_device():
    def root(a, b):
        return positive_root(lambda x: Estimate(x**3 - a * b, 0.0), jnp.ones(())).value

    result = jxr.sweep(root, a=np.linspace(-1, 9, 41), b=np.geomspace(1e-3, 1e3, 7))
    assert_allclose(result[5:], np.cbrt(np.outer(result.a[5:], result.b)), rtol=1e-13)
    return result


def test_several_devices_give_what_one_does(python, printed, tmp_path):
    script = """
    print(sorted({"xarray", "pandas", "zarr", "rich"} & set(sys.modules)))
    jax.config.update("jax_num_cpu_devices", 4)
    import json, pathlib
    import jaxruin as jxr

    np.save("all.npy", sweep(root, **axes))

    # Begun on one device, and finished on three with another batch size.
    Sweep(root, axes, 16, jax.devices()[3:], "store").run()
    file = pathlib.Path("store/.zattrs")
    file.write_text(json.dumps(json.loads(file.read_text()) | {"finished_cells": 48}))
    np.save("three.npy", Sweep(root, axes, 10, jax.devices()[:3], "store").run())

    def psi(sigma):
        return jxr.solve(jxr.CramerLundberg(jxr.Lognormal(mu=0.0, sigma=sigma), loading=0.2), [0.0, 20.0])

    sigmas = [0.5, 1.0, -1.0, 1.5, 2.0]
    result = sweep(psi, sigma=sigmas)
    np.save("psi.npy", [result["value"][[0, 1, 3, 4]], [psi(s).value for s in sigmas if s > 0]])
    print(result.attrs["invalid_cells"])
    """
    assert printed(python(ROOTS + script)) == ["[]", "1"]
    for name in ("all", "three"):
        assert_allclose(np.load(tmp_path / f"{name}.npy"), on_one_device(), rtol=1e-14)
    swept, single = np.load(tmp_path / "psi.npy")
    assert_allclose(swept, single, rtol=1e-9)
    assert_allclose(swept[:, 0], 1 / 1.2)


def test_two_processes_share_a_sweep_and_its_store(python, printed, tmp_path):
    joining = """
    address, index = sys.argv[1], int(sys.argv[2])
    jax.config.update("jax_num_cpu_devices", 2)
    jax.distributed.initialize(
        coordinator_address=address, coordinator_bind_address=address, num_processes=2, process_id=index,
        cluster_detection_method="deactivate",
    )
    """
    script = """
    import json, pathlib

    np.save(f"whole{index}.npy", Sweep(root, axes, 6, store="store").run())
    if index == 0:
        file = pathlib.Path("store/.zattrs")
        file.write_text(json.dumps(json.loads(file.read_text()) | {"finished_cells": 100}))
    np.save(f"resumed{index}.npy", Sweep(root, axes, store="store").run())

    def owner(x):
        return jax.pure_callback(lambda x: x * 0 + index, x, x, vmap_method="expand_dims")

    print(Sweep(owner, {"x": np.ones(512)}, 8).run().mean().item())
    print(Sweep(owner, {"x": np.ones(9 + index)}, devices=jax.local_devices()).run().mean().item() == index)
    for refused in (Sweep(lambda a, b: a, axes, store="store"), Sweep(lambda a, b: a + index, axes)):
        try:
            refused.run()
        except ValueError as error:
            print("different sweep" in str(error), "same sweep" in str(error))
    """
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    processes = [python(joining + ROOTS + script, address, index) for index in range(2)]
    for process in processes:
        assert printed(process)[-6:] == ["0.5", "True", "True", "False", "False", "True"]
    expected = on_one_device()
    for name in ("whole0", "whole1", "resumed0", "resumed1"):
        assert_allclose(np.load(tmp_path / f"{name}.npy"), expected, rtol=1e-14)
    assert_allclose(xr.open_zarr(tmp_path / "store")["value"], expected, rtol=1e-14)


def test_wide_batches_of_linear_systems_do_not_wait_for_each_other(python, printed):
    script = """
    import faulthandler
    import jaxruin as jxr
    from jaxruin.solvers.series.recursion import renewal

    def both(a):
        phases = jxr.PhaseType(jnp.ones(30) / 30, a * (jnp.eye(30, k=1) - jnp.eye(30)))
        return phases.mean() * a + renewal(a * (jnp.arange(256) == 1), jnp.ones(256))[-1] * (1 - a)

    faulthandler.dump_traceback_later(200, exit=True)  # a hang ends as a failure
    result = Sweep(both, {"a": np.linspace(0.1, 0.8, 8192)}, batch_size=1024).run()
    print(result.min().item(), result.max().item())
    """
    assert_allclose(np.array(printed(python(script)), float), 16.5, rtol=1e-12)


def test_the_benchmark_for_accelerators_compares_two_devices(python, printed):
    script = """
    jax.config.update("jax_num_cpu_devices", 2)
    sys.path.insert(0, sys.argv[1])
    import jaxruin as jxr
    from benchmarks import accelerator, harness

    def cell(sigma, loading):
        return jxr.Solution(sigma * loading, 1e-9 * sigma, sigma > 0)

    report, accelerator.JOBS["product"] = harness.Report(), accelerator.Job(cell, 8)
    accelerator.run(report, ["product"])
    right = sweep(cell, sigma=[1.0, 2.0], loading=[0.5])
    wrong = [right.assign(value=right["value"] + shift) for shift in (1e-8, np.nan)]
    print(len(report.missed), *(accelerator.disagreement(right, other) for other in wrong))
    """
    *words, missed, shifted, lost = printed(python(script, Path(__file__).parents[2]))
    assert "JAX sees no accelerator" in " ".join(words) and "times as fast" in " ".join(words)
    assert missed == "0" and float(shifted) == pytest.approx(5, rel=1e-4) and lost == "inf"
