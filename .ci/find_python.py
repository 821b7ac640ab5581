"""Prints the path of the `oldest` or `newest` Python that jaxruin supports, on PATH or under pyenv.

It prints this one unless another has an older or newer minor version.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

# Wheels come late to a pre-release, and to a build without the GIL. Without ensurepip there is no venv.
PROBE = """
import ensurepip, sys, sysconfig
assert sys.version_info.releaselevel == "final" and not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:2])
"""


def candidates() -> list[Path]:
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
    files = [file for folder in folders for file in sorted(folder.glob("python3.*"))]
    return [Path(sys.executable), *(file for file in files if re.fullmatch(r"python3\.\d+", file.name))]


def version(python: Path) -> tuple[int, ...]:
    """Empty for one that is of no use, such as pyenv's shim for a version that is not selected."""
    try:
        return tuple(map(int, subprocess.run([python, "-c", PROBE], capture_output=True).stdout.split()))
    except OSError:
        return ()


settings = (Path(__file__).parents[1] / "pyproject.toml").read_text()
[least] = re.findall(r'requires-python = ">=(\d+)\.(\d+)"', settings)
supported = {python: found for python in candidates() if (found := version(python)) >= tuple(map(int, least))}
if not supported:
    sys.exit(f"No Python {'.'.join(least)} or later was found on PATH or under pyenv.")
print({"oldest": min, "newest": max}[sys.argv[1]](supported, key=supported.__getitem__))
