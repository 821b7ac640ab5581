"""JAX's persistent compilation cache, which spares a second run most of its time."""

import os
import sys
from pathlib import Path

import jax


def _user_cache() -> Path:
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    if folder := os.environ.get(variable):
        return Path(folder)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def use_cache(enabled: bool) -> None:
    """Keep compiled code where JAX was told to, or else in the user's cache folder if that can be written."""
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = _user_cache() / "jaxruin"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # read-only, or a user with no home
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
