import gc
import os
import signal
from importlib.metadata import version
from pathlib import Path

import pytest

# Compilation is nearly all of the suite's time, and these flags cut it to a quarter. The reference check in
# CI and tests/core/test_first_answer.py run with XLA's defaults, as users do.
FLAGS = [
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
]
if version("jaxlib").startswith("0.10."):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS))
os.environ["JAXRUIN_CACHE"] = "off"  # a test neither reads nor fills the cache of whoever runs it

import jax  # noqa: E402

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000)  # tracing makes millions of objects, which the default searches again and again
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with Ctrl-C ignored


def pytest_make_parametrize_id(val, argname):
    """The workers must agree on the names of the tests, and the bytes of an archive hold the time of day."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True, scope="module")
def release_compiled_code():
    """Each compiled kernel holds memory maps, and Linux allows a process about 65,000 of them."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()
