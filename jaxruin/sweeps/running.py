"""`sweep` and `Sweep`."""

import functools
import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxruin.core.arrays import as_count, as_flag, brief
from jaxruin.solvers.devices import tracing_for
from jaxruin.sweeps.batches import Batches
from jaxruin.sweeps.grid import as_grid
from jaxruin.sweeps.hosts import Hosts
from jaxruin.sweeps.naming import derivative_names
from jaxruin.sweeps.program import as_program
from jaxruin.sweeps.progress import progress_bar
from jaxruin.sweeps.results import Results
from jaxruin.sweeps.store import Store

if TYPE_CHECKING:
    import pandas
    import xarray


class Sweep:
    """A function on a product of axes or a table of scenarios, with control over how it is run.

    Args:
        fn: A function written in JAX, with one scalar argument for each axis or column. It returns an array
            or any pytree of arrays, such as a dict, a `Solution` or a gradient.
        axes: A dict from argument names to their values, for every combination of them. Or a pandas
            DataFrame with one column an argument, for one cell a row.
        batch_size: The cells evaluated at once, rounded up to a multiple of the local devices. By default
            it is chosen from the memory that the compiled function needs.
        devices: The devices to use. By default all of them, in every process joined by `jax.distributed`.
        store: A folder for a Zarr store, to which results are saved as they come. Running the same sweep
            again computes only what the store lacks.
        progress: Whether to show a progress bar. By default it shows on a terminal or in a notebook.

    Example:
        ```python
        Sweep(psi, {"sigma": sigmas, "loading": loadings}, store="psi.zarr").run()
        ```
    """

    def __init__(
        self,
        fn: Callable[..., Any],
        axes: "Mapping[str, Any] | pandas.DataFrame",
        batch_size: int | None = None,
        devices: Sequence[Any] | None = None,
        store: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function of the axes, and comes first, not {brief(fn)}.")
        local = isinstance(store, str | os.PathLike) and store and "://" not in str(store)
        if store is not None and not local:
            raise TypeError(
                f"store must be the path of a local folder, such as 'psi.zarr', not {brief(store)}."
            )
        if not isinstance(progress, bool | None):
            raise TypeError(f"progress must be True, False or None, not {brief(progress)}.")
        self._fn, self._grid, self._devices, self._progress = fn, as_grid(axes), devices, progress
        self._batch_size = None if batch_size is None else as_count("batch_size", batch_size, most=2**31)
        self._store = None if store is None else Path(store).expanduser().absolute()

    def run(self, *, trust_store: bool = False) -> "xarray.DataArray | xarray.Dataset":
        """Compute every cell that the store, if there is one, does not hold yet.

        Args:
            trust_store: Whether to keep the cells of a store from before an upgrade or a move, even if the
                function now gives other numbers there, as a corrected solver or a simulation may.

        Returns:
            A `DataArray` if `fn` returns one array, or else a `Dataset` with a variable for each array under
            its dotted path. The axes are its first dimensions, and the arrays' own follow as `dim_0`,
            `dim_1`, …. Its attributes count the `cells`, the `invalid_cells`, which hold a NaN, and the
            `inaccurate_cells`, which missed a tolerance. If `fn` returns the tuple of `jax.value_and_grad`
            or of another derivative, the variables are `value`, `grad.<argument>` and `aux`.

        Raises:
            ValueError: If the results would not fit in memory, or `store` is not this sweep's store.
            RuntimeError: If another run is writing to the store.

        Warns:
            AccuracyWarning: If any cell missed a tolerance.
        """
        trusted = as_flag("trust_store", trust_store)
        hosts, grid = Hosts(self._devices), self._grid
        with hosts.together(), tracing_for(hosts.devices[0]), ExitStack() as stack:
            program = as_program(self._fn, grid)
            results = Results(grid, program, derivative_names(self._fn, program))
            labels = [hashlib.sha256(values.tobytes()).digest() for _, values in grid.coords.values()]
            hosts.agree((program.function.digest, list(program.outputs), grid.shape, labels))
            batches = functools.cache(lambda: Batches(program, grid, hosts.devices, self._batch_size))
            store = None
            if self._store and hosts.leader:
                store = Store(self._store, results, program, lambda *at: batches().one(*at), trusted=trusted)
                stack.enter_context(store.resumed())
            hosts.catch_up(results)
            if results.finished < grid.cells:
                show = self._progress if hosts.leader else False
                bar = progress_bar("sweep", grid.cells, done=results.finished, show=show)
                update = stack.enter_context(bar)
                for piece in stack.enter_context(closing(hosts.run(batches(), results.finished, grid.cells))):
                    results.add(piece)
                    if store:
                        store.keep_up()
                    update(results.finished)
                if invalid := results.summary()["invalid_cells"]:
                    update(results.finished, f"({invalid:,} invalid)")
        return results.labelled()


def sweep(fn: Callable[..., Any], **axes: Any) -> "xarray.DataArray | xarray.Dataset":
    """`fn` at every combination of the axes, in batches of bounded memory, on every core or device.

    It is short for `Sweep(fn, axes).run()`. `Sweep` also takes a table of scenarios, and can resume.

    Args:
        fn: A function written in JAX, with one scalar argument for each axis.
        **axes: The values of each argument, as a list, range, array or series.

    Returns:
        A `DataArray` labelled by the axes, or a `Dataset` where `fn` returns a dict, a `Solution` or another
        pytree. A cell whose parameters are out of range is NaN, and is counted in `attrs["invalid_cells"]`.

    Example:
        ```python
        def psi(sigma, loading):
            return ruin_probability(CramerLundberg(Lognormal(mu=0.0, sigma=sigma), loading=loading), 50.0)


        sweep(psi, sigma=[0.5, 1.0, 1.5], loading=[0.1, 0.2]).sel(sigma=1.0, loading=0.2)
        ```
    """
    return Sweep(fn, axes).run()
