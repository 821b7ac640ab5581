"""The results of a sweep as they come in, and their labels."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxruin.core.results import warn_user
from jaxruin.sweeps import machine
from jaxruin.sweeps.grid import Grid
from jaxruin.sweeps.program import Program

if TYPE_CHECKING:
    import xarray


class Variable(NamedTuple):
    """An array with a name for each dimension."""

    dims: tuple[str, ...]
    values: np.ndarray


class Results:
    """Room for every cell, filled in order.

    Attributes:
        grid: The cells.
        variables: The outputs by their paths, as in a store. Floats are NaN until their cell is finished.
        names: What the user sees instead, for the paths that are places in the tuples of a derivative.
        accurate: Whether everything in a cell met its tolerance.
        rows: Views of the variables and then of `accurate`, with one row a cell.
        finished: The cells before this number are filled.
    """

    def __init__(self, grid: Grid, program: Program, names: dict[str, str]) -> None:
        if (needed := grid.cells * program.cell_bytes) > machine.memory() // 2:
            raise ValueError(
                f"Results for {' × '.join(f'{size:,}' for size in grid.shape)} = {grid.cells:,} cells take "
                f"{needed // 10**6:,} MB, more than half of the {machine.memory() // 10**6:,} MB of memory. "
                "Use shorter axes, return less from each cell, or split the sweep."
            )
        self.grid, self.finished = grid, 0
        self.variables: dict[str, Variable] = {}
        self.names: dict[str, str] = {}
        self._bare = list(program.outputs) == [""]
        sizes = dict(grid.sizes)
        for path, output in program.outputs.items():
            name = path or "value"
            while name in grid.coords or name in self.variables or (name != path and name in program.outputs):
                name += "_result"  # as when `sensitivities` returns "loading" in a sweep over the loading
            if label := names.get(path):
                while label in grid.coords or label in self.names.values():
                    label += "_result"
                self.names[name] = label
            dims = list(grid.sizes)
            for position, size in enumerate(output.shape):
                dim = f"dim_{position}"
                while dim in grid.coords or dim in program.outputs or sizes.setdefault(dim, size) != size:
                    dim += f"_{size}"
                dims.append(dim)
            shape, blank = grid.shape + output.shape, np.nan if output.dtype.kind in "fc" else 0
            self.variables[name] = Variable(tuple(dims), np.full(shape, blank, output.dtype))
        self.accurate = Variable(tuple(grid.sizes), np.zeros(grid.shape, bool))
        self.rows = [
            values.reshape(grid.cells, *values.shape[len(grid.shape) :])
            for _, values in (*self.variables.values(), self.accurate)
        ]
        self._counted, self._counts = 0, {"cells": grid.cells, "invalid_cells": 0, "inaccurate_cells": 0}

    def add(self, piece: list[np.ndarray]) -> None:
        """Take the outputs for the next cells."""
        stop = self.finished + len(piece[0])
        for rows, new in zip(self.rows, piece, strict=True):
            rows[self.finished : stop] = new
        self.finished = stop

    def summary(self) -> dict[str, int]:
        """How many of the finished cells hold a NaN, and how many of the others missed a tolerance."""
        invalid, inaccurate = self._faults(self._counted, self.finished)
        self._counts["invalid_cells"] += int(invalid.sum())
        self._counts["inaccurate_cells"] += int(inaccurate.sum())
        self._counted = self.finished
        return dict(self._counts)

    def labelled(self) -> "xarray.DataArray | xarray.Dataset":
        """The finished results, with a warning if any missed a tolerance."""
        import xarray

        from jaxruin.sweeps.aliases import with_aliases

        summary = self.summary()
        if summary["inaccurate_cells"]:
            first = self.grid.at(np.argmax(self._faults(0, self.finished)[1]))
            warn_user(
                f"{summary['inaccurate_cells']:,} of {self.grid.cells:,} cells missed their tolerance, "
                f"the first at {', '.join(f'{name}={value}' for name, value in first.items())}. "
                "A sweep of `solve` gives the error and the `ok` flag of each."
            )
        if self._bare:
            [(name, (dims, values))] = self.variables.items()
            return xarray.DataArray(values, self.grid.coords, dims, name, summary)
        named = {self.names.get(path, path): variable for path, variable in self.variables.items()}
        dataset = xarray.Dataset(named, self.grid.coords, summary)
        return with_aliases(dataset, self.names) if self.names else dataset

    def _faults(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        invalid = np.zeros(stop - start, bool)
        for rows in self.rows:
            if rows.dtype.kind in "fc":
                invalid |= np.isnan(rows[start:stop]).any(axis=tuple(range(1, rows.ndim)))
        return invalid, ~invalid & ~self.rows[-1][start:stop]
