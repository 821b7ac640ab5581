"""Whether a store holds this sweep's numbers, where an upgrade, a move or a callback leaves that in doubt."""

from collections.abc import Callable

import numpy as np

from jaxruin.core.results import TOLERANCE_FLOOR
from jaxruin.solvers.special.elementary import float_limits
from jaxruin.sweeps.results import Results

Recompute = Callable[[int, float], list[np.ndarray]]
"""The outputs in a cell, with its real arguments larger by a relative offset."""

_PROBES = 16  # cells recomputed to check a function: more would catch a more local change, and cost more
_RTOL = {64: 1e-5, 32: 3e-3}  # by the bits of a float: room for the errors of two releases
_GOLDEN = 0.6180339887  # steps of (√5 − 1)/2, modulo 1, spread the probes along every axis
_FLAGS = ("error", "ok")  # a better solver changes these
_SMALL = 2 * TOLERANCE_FLOOR  # times rtol, the absolute tolerances of two releases for a tiny ψ
_MOST_EXCUSED = 3e-3  # relative: room for two releases that were asked for three digits
_OFFSETS = 7 * np.arange(1, 17) ** 2  # roundings: too few to change a value, but they stir its rounding error
_NOISE_MARGIN = 4  # the range of 16 draws of noise, times this, is all but sure to cover two others
_LABEL_RTOL = 0.8  # a power of eps: `geomspace` magnifies a rounding by the logarithm of its values


def same_labels(stored: np.ndarray, given: np.ndarray, *, to_rounding: bool) -> bool:
    """Whether two axes are the same, or differ only as one formula's values do between processors."""
    if to_rounding and stored.shape == given.shape and stored.dtype.kind == given.dtype.kind == "f":
        return np.allclose(stored, given, float(np.finfo(given.dtype).eps) ** _LABEL_RTOL, 0, equal_nan=True)
    return np.array_equal(stored, given, equal_nan={stored.dtype.kind, given.dtype.kind} <= set("fMm"))


def changed_output(results: Results, finished: int, recompute: Recompute) -> str | None:
    """How some of the first `finished` cells differ when they are computed again, or None if they agree.

    The comparison is relative. But most solvers hold a tiny ψ to an absolute tolerance only, and so does this
    where the same output has larger values to tell two functions apart. A difference within the stated errors
    or the rounding noise is excused too, unless it is large both in itself and beside the value.
    """
    limits, names = float_limits(), list(results.variables)
    rtol = _RTOL[limits.bits]
    cells = sorted({int(probe * _GOLDEN % 1 * finished) for probe in range(_PROBES)})
    floors = [rtol * min(_largest(rows[cells]), _SMALL) + float(limits.tiny) for rows in results.rows]
    for cell in cells:
        stored, found = [rows[cell] for rows in results.rows], recompute(cell, 0.0)
        for at, name in enumerate(names):
            if name.rpartition(".")[2] in _FLAGS:
                continue
            agrees = np.isclose(stored[at], found[at], rtol, floors[at], equal_nan=True)
            if not agrees.all() and found[at].dtype.kind in "fc":
                slack = _noise(recompute, cell, at) + _stated_errors(names, name, stored, found)
                most = np.fmax(rtol * _SMALL, _MOST_EXCUSED * np.abs(found[at]))
                agrees |= np.isclose(stored[at], found[at], rtol, np.fmin(slack, most))
            if not agrees.all():
                old, new = (np.ravel(values[at])[np.argmin(agrees)] for values in (stored, found))
                place = ", ".join(f"{axis}={value}" for axis, value in results.grid.at(cell).items())
                shown = results.names.get(name, name)
                return f"the function now gives another {shown} at {place}: {new:.7g} for {old:.7g}"
    return None


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _noise(recompute: Recompute, cell: int, at: int) -> np.ndarray:
    """A bound on the rounding error of an output. The offsets lie on one side of any jump at the cell."""
    stirred = np.array([recompute(cell, float(offset * float_limits().eps))[at] for offset in _OFFSETS])
    with np.errstate(invalid="ignore"):
        return _NOISE_MARGIN * np.nan_to_num(np.abs(stirred - stirred[0]).max(axis=0), posinf=0.0)


def _stated_errors(names: list[str], name: str, *cells: list[np.ndarray]) -> np.ndarray | float:
    """The sum of the errors that stand beside the `value` of a `Solution`, or 0 for any other output."""
    error = f"{name.removesuffix('value')}error"
    if name.rpartition(".")[2] != "value" or error not in names:
        return 0.0
    total = np.nan_to_num(sum(outputs[names.index(error)] for outputs in cells))
    return total if np.shape(total) == np.shape(cells[0][names.index(name)]) else 0.0
