"""One compiled program: from the disk if it is there, and otherwise with as much care as was asked for."""

import contextlib
import enum
import gc
import threading
import uuid
from collections.abc import Iterator
from typing import Any

import jax

from jaxruin.core import cache
from jaxruin.core.cache_keys import cache_key
from jaxruin.core.waiting import is_watched, waiting


class Care(enum.Enum):
    """How much compiling a program deserves."""

    QUICK = 0  # for a few calls
    MIDDLING = 1  # for seconds of work
    FULL = 2  # XLA's defaults, as under `jit`


# XLA's older emitters compile in two thirds of the time, and their code is up to a quarter slower.
_MIDDLING: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
# Without LLVM's optimiser a program compiles three times faster again, and runs three to five times slower.
_QUICK = _MIDDLING | {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_CPU_OPTIONS = {Care.QUICK: _QUICK, Care.MIDDLING: _MIDDLING, Care.FULL: {}}
_UNKNOWN_OPTIONS: set[str] = set()  # those that this XLA has refused, as JAX 0.12 does the older emitters

_COLLECTOR = threading.Lock()


class Program:
    """A jitted function of a list of arrays, compiled for fixed shapes on the default device.

    Args:
        jitted: Takes the arrays and `static`.
        shapes: Those of the arrays.
        static: The rest of the call.
        identity: What else tells it from every other program.
        care: How far it is worth optimising.
    """

    def __init__(self, jitted: Any, shapes: list[Any], static: Any, identity: Any, care: Care) -> None:
        self._jitted, self._shapes, self._static, self._care = jitted, shapes, static, care
        self._device = jax.local_devices()[0]
        self._key = cache_key(self._device, identity, static, care)
        self._executable: Any = None

    def __call__(self, data: list[Any]) -> Any:
        if self._executable is None:
            loaded = None if self._key is None else cache.load(self._key, self._device)
            if loaded is not None:
                # One that came from JAX's own cache is saved without its machine code, and fails only here.
                with contextlib.suppress(jax.errors.JaxRuntimeError), waiting(compiling=False):
                    found, self._executable = jax.block_until_ready(loaded(data)), loaded
                    return found
            self._executable = self._compile(afresh=loaded is not None)
        if not is_watched():
            return self._executable(data)
        with waiting(compiling=False):
            return jax.block_until_ready(self._executable(data))

    def _lower(self, afresh: bool) -> Any:
        if not afresh:
            return self._jitted.lower(self._shapes, self._static)

        def renamed(data: list[Any]) -> Any:
            return self._jitted(data, self._static)

        renamed.__name__ += uuid.uuid4().hex  # a name that JAX's own cache has never seen
        return jax.jit(renamed).lower(self._shapes)

    def _compile(self, afresh: bool) -> jax.stages.Compiled:
        with waiting(compiling=True):
            with _without_collection():
                lowered = self._lower(afresh)
            options = _CPU_OPTIONS[self._care] if self._device.platform == "cpu" else {}
            executable = with_known_options(lowered, options)
        if self._key is not None:
            cache.save(self._key, executable)
        return executable


def with_known_options(lowered: Any, options: dict[str, Any]) -> jax.stages.Compiled:
    """XLA's options come and go between versions, and it names any that it does not know."""
    offered = {name: value for name, value in options.items() if name not in _UNKNOWN_OPTIONS}
    try:
        return lowered.compile(offered or None)
    except jax.errors.JaxRuntimeError as error:
        if not (refused := {name for name in offered if name in str(error)}):
            raise
        _UNKNOWN_OPTIONS.update(refused)
    return with_known_options(lowered, options)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Tracing makes many objects that outlive it. Searching them for cycles takes a quarter of its time."""
    pausing = gc.isenabled() and _COLLECTOR.acquire(blocking=False)  # or another thread sees to it
    if pausing:
        gc.disable()
    try:
        yield
    finally:
        if pausing:
            gc.enable()
            _COLLECTOR.release()
