"""The cells of a sweep, numbered in row-major order: a product of axes, or the rows of a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxruin.core.arrays import as_floats, brief, is_traced

_SETTINGS = ("batch_size", "devices", "store", "progress")


@dataclass(frozen=True)
class Grid:
    """Labelled cells.

    Attributes:
        sizes: The length of each dimension.
        coords: Each set of labels, with the dimension that it lies along.
        arguments: The coordinates that are passed to the function.
    """

    sizes: dict[str, int]
    coords: dict[str, tuple[str, np.ndarray]]
    arguments: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    def at(self, cells: Any) -> dict[str, np.ndarray]:
        """The arguments in the cells with these numbers. The product itself is never built."""
        index = dict(zip(self.sizes, np.unravel_index(cells, self.shape), strict=True))
        return {name: self.coords[name][1][index[self.coords[name][0]]] for name in self.arguments}


def as_grid(axes: Any) -> Grid:
    """The cells of a mapping from names to axes, or of a pandas DataFrame."""
    if not isinstance(axes, Mapping) and not _is_table(axes):
        raise TypeError(
            f"axes must be a dict such as {{'loading': [0.1, 0.2]}}, or a DataFrame with one scenario a row, "
            f"not {brief(axes)}."
        )
    names = list(axes)
    if not names:
        raise ValueError("A sweep needs at least one axis, as in sweep(fn, loading=[0.1, 0.2]).")
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise TypeError(f"Axes and columns are named after the function's arguments, not {brief(names)}.")
    if _is_table(axes):
        return _table(axes)
    coords = {name: (name, _axis(name, values)) for name, values in axes.items()}
    return Grid({name: len(values) for name, (_, values) in coords.items()}, coords, tuple(names))


def _is_table(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "index")


def _table(table: Any) -> Grid:
    dim = table.index.name if isinstance(table.index.name, str) else "scenario"
    while dim in table.columns:
        dim += "_row"
    labels = np.array(table.index)
    if labels.dtype.kind not in "biufMm":
        labels = np.array([str(label) for label in table.index])
    coords = {dim: (dim, labels)}
    for name in table.columns:
        try:
            coords[name] = (dim, _axis(name, table[name]))
        except TypeError as error:
            raise TypeError(f"{error} If it names the rows, pass table.set_index({name!r}).") from None
    return Grid({dim: len(table)}, coords, tuple(table.columns))


def _axis(name: str, values: Any) -> np.ndarray:
    """A private copy of one axis, as booleans, integers or floats."""
    if name in _SETTINGS and not np.ndim(values):
        raise TypeError(f"{name} is a setting, not an axis: use Sweep(fn, axes, {name}=...).run().")
    if _is_table(values):
        raise TypeError(f"The axis {name} is a table. For one scenario a row, use Sweep(fn, table).run().")
    if is_traced(values):
        raise TypeError(f"The axis {name} is traced, but a sweep runs on the host. Use jax.vmap here.")
    floats = as_floats(f"The axis {name}", values)
    if floats.ndim == 0:
        raise ValueError(f"The axis {name} is a single number. Write [{floats}], or fix it in the function.")
    if floats.ndim > 1 or not floats.size:
        raise ValueError(
            f"The axis {name} must be one-dimensional and not empty, but has shape {floats.shape}."
        )
    given = np.array(values)
    return given if given.dtype.kind in "biuf" and not np.ma.is_masked(values) else floats
