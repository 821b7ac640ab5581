"""Computing a range of cells on the devices of one process.

A batch is what the devices evaluate at once under `vmap`, each its own `width` cells. A CPU is fastest on
batches that fit in its cache, for which a call from Python would cost too much, so one call runs several
batches in turn. One call keeps about one core busy, so a thread for each core makes the calls.
"""

import functools
import time
from collections import deque
from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxruin.core.programs import with_known_options
from jaxruin.core.waiting import waiting
from jaxruin.sweeps import machine
from jaxruin.sweeps.grid import Grid
from jaxruin.sweeps.program import Program

Pieces = Generator[list[np.ndarray], None, None]
"""The outputs for consecutive runs of cells, each array with one row a cell."""

_CALL_SECONDS = (0.005, 0.1)  # long enough to hide Python, short enough for Ctrl-C and the store
_CALL_BYTES, _CALL_BATCHES = 2**19, 64  # the most results, and batches, that one call has room for
_HEADROOM = 4  # memory over what the running batches may take: the rest is for results and other programs
_LEAST_WIDENING = 4  # a smaller factor is not worth a second compilation
_REMEMBERED = 16  # executables kept for later sweeps: more hold more memory, fewer compile again sooner
_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # or XLA uses half of AVX-512
# Where every core has a call of its own, sharing an operation among the cores only costs time.
_ON_ONE_CORE = {"xla_cpu_multi_thread_eigen": False, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


class _Sizing(NamedTuple):
    """How to size a batch on one kind of device. A wider one costs less a cell, and more memory."""

    first: int  # the width that is compiled first
    widest: int  # beyond this, the cost of a batch is already spread thin
    long: int  # the number of batches that is worth compiling again for
    ideal: int  # bytes: on a CPU, about a core's cache
    most: int  # bytes: beyond this, it is compiled again narrower


class Batches:
    """A program compiled for some local devices.

    Attributes:
        size: The cells in one batch, over all the devices.
        threads: The calls that run at once.
    """

    def __init__(self, program: Program, grid: Grid, devices: tuple[Any, ...], size: int | None) -> None:
        self._program, self._grid, self._devices = program, grid, devices
        self._on_cpu = devices[0].platform == "cpu"
        # On an accelerator, one call computes while the other moves its data.
        self.threads = -(-machine.cores() // len(devices)) if self._on_cpu else 2
        self._pace = np.inf  # seconds a batch
        if size is None:
            self._choose_width()
        else:
            self._compile(-(-min(size, grid.cells) // len(devices)), most=1)
        if self._bytes > self._memory():
            raise ValueError(
                f"A batch of {self.size:,} cells needs {self._bytes / 1e9:,.1f} GB on each device, which has "
                f"{self._memory() / 1e9:,.1f} GB. "
                + ("Use a smaller batch_size." if self._width > 1 else "Compute less in each cell.")
            )
        self.threads = max(1, min(self.threads, self._memory() // (2 * self._bytes)))

    def run(self, start: int, stop: int) -> Pieces:
        """The cells from `start` up to `stop`, in order."""
        pool, running = ThreadPoolExecutor(self.threads), deque[Future[list[np.ndarray]]]()
        x64 = jax.enable_x64.value
        try:
            while start < stop or running:
                while start < stop and len(running) < (2 if self._pace < np.inf else 1) * self.threads:
                    end = min(start + self.size * self._count(stop - start), stop)
                    running.append(pool.submit(self._call, start, end, x64))
                    start = end
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def one(self, cell: int, offset: float) -> list[np.ndarray]:
        """The outputs in one cell, with each real argument larger by the relative `offset`."""
        return [rows[0] for rows in self._call(cell, cell + 1, jax.enable_x64.value, offset)]

    def _count(self, left: int) -> int:
        """The batches in the next call: fewer near the end, so that the threads finish together."""
        shortest, longest = (seconds / self._pace for seconds in _CALL_SECONDS)
        count = min(max(left / (2 * self.threads * self.size), shortest), longest, self._room)
        return max(int(count), 1)

    def _call(self, start: int, stop: int, x64: bool, offset: float = 0.0) -> list[np.ndarray]:
        began, count = time.perf_counter(), -(-(stop - start) // self.size)
        padded = np.minimum(np.arange(start, start + self._room * self.size), stop - 1)
        arguments = self._grid.at(padded.reshape(self._room, self.size))
        inputs = [arguments[name].astype(dtype) for name, dtype in self._program.dtypes.items()]
        if offset:
            inputs = [values * (1 + offset) if values.dtype.kind == "f" else values for values in inputs]
        with jax.enable_x64(x64):  # a setting made in a `with` block does not reach other threads
            outputs = [np.asarray(output) for output in self._executable(np.int32(count), *inputs)]
        self._pace = (time.perf_counter() - began) / count
        return [output.reshape(padded.size, *output.shape[2:])[: stop - start] for output in outputs]

    def _choose_width(self) -> None:
        """Compile at a width that suits most functions, and again if the memory it needs says otherwise."""
        allowed = self._memory() // (_HEADROOM * self.threads)
        if self._on_cpu:
            sizing = _Sizing(first=16, widest=2**12, long=2**11, ideal=2**21, most=min(2**28, allowed))
        else:
            sizing = _Sizing(first=2**10, widest=2**16, long=2**5, ideal=allowed, most=allowed)
        share = -(-self._grid.cells // (len(self._devices) * (self.threads if self._on_cpu else 1)))
        most = _CALL_BATCHES if self._on_cpu else 1
        self._compile(min(sizing.first, 2 ** (share - 1).bit_length()), most)  # few widths, few compilations
        per_cell = max(self._batch_bytes // self._width, 1)
        if self._batch_bytes > sizing.most:
            self._compile(max(sizing.most // per_cell, 1), most)
        elif _LEAST_WIDENING * self._batch_bytes <= sizing.ideal and share > sizing.long * self._width:
            self._compile(min(2 ** (sizing.ideal // per_cell).bit_length() // 2, sizing.widest, share), most)

    def _compile(self, width: int, most: int) -> None:
        results = width * self._program.cell_bytes
        self._width, self.size = width, width * len(self._devices)
        self._room = max(1, min(most, _CALL_BYTES // results))
        busy = self.threads > 1 and self._grid.cells > (self.threads - 1) * self.size
        self._executable, working = _executable(self._program, self._devices, width, self._room, busy)
        self._batch_bytes, self._bytes = working + results, working + self._room * results

    def _memory(self) -> int:
        """The bytes that one device has."""
        stats = None if self._on_cpu else self._devices[0].memory_stats()
        return (stats or {}).get("bytes_limit") or machine.memory() // len(self._devices)


@functools.lru_cache(_REMEMBERED)
def _executable(
    program: Program, devices: tuple[Any, ...], width: int, room: int, busy: bool
) -> tuple[Any, int]:
    """Code that runs the first `count` of `room` batches, and the working memory it needs on each device.

    It is `busy` if there are calls enough for every core.
    """

    def on_one_device(count: jax.Array, *inputs: jax.Array) -> list[jax.Array]:
        def batch(index: jax.Array, outputs: list[jax.Array]) -> list[jax.Array]:
            found = jax.vmap(program.cell)(*(values[index] for values in inputs))
            return [
                jax.lax.dynamic_update_index_in_dim(output, new, index, axis=0)
                for output, new in zip(outputs, found, strict=True)
            ]

        empty = [jnp.zeros((room, width, *output.shape), output.dtype) for output in program.outputs.values()]
        return jax.lax.fori_loop(0, count, batch, [*empty, jnp.zeros((room, width), bool)])

    # With shard_map each device runs its own loops, and never waits to hear whether the others go on.
    mesh, whole, split = Mesh(np.array(devices), ("cells",)), PartitionSpec(), PartitionSpec(None, "cells")
    specs = (whole, *[split] * len(program.dtypes))
    sharded = jax.shard_map(on_one_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    inputs = [jax.ShapeDtypeStruct((room, width * len(devices)), dtype) for dtype in program.dtypes.values()]
    jitted = jax.jit(sharded, in_shardings=[NamedSharding(mesh, spec) for spec in specs])
    with waiting(compiling=True):
        lowered = jitted.lower(jax.ShapeDtypeStruct((), np.int32), *inputs)
        options = _CPU_OPTIONS | (_ON_ONE_CORE if busy else {})
        executable = with_known_options(lowered, options if devices[0].platform == "cpu" else {})
    return executable, getattr(executable.memory_analysis(), "temp_size_in_bytes", 0)
