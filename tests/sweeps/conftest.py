import os
import subprocess
import sys
import textwrap

import pytest

PRELUDE = """
import sys
import jax, jax.numpy as jnp, numpy as np
jax.config.update("jax_enable_x64", True)
from jaxruin.sweeps import Sweep, sweep
"""


@pytest.fixture
def python(tmp_path):
    """Starts a script in a fresh interpreter on the CPU, in the test's folder."""
    started = []

    def start(script, *args):
        command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script), *map(str, args)]
        env = os.environ | {"JAX_PLATFORMS": "cpu"}
        pipe = subprocess.PIPE
        started.append(subprocess.Popen(command, cwd=tmp_path, env=env, stdout=pipe, stderr=pipe, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def printed():
    """Waits for a script, which must succeed, and gives the words that it printed."""

    def wait(process):
        output, errors = process.communicate(timeout=600)
        assert process.returncode == 0, errors
        return output.split()

    return wait
