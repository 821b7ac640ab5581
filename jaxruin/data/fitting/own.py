"""A user's own family of laws, in any of its forms, as one function of named numbers."""

import inspect
import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxruin.core.arrays import brief, is_traced
from jaxruin.laws.base import Law, expect_law

_MOST_PARAMETERS = 12  # a search without derivatives is not to be trusted with more
_SHARES = "weights", "initial"  # the fields that may hold chances which sum to 1


class OwnFamily(NamedTuple):
    """A family of laws.

    Attributes:
        name: What to call it.
        build: Takes the parameters by name, and gives a law or a distribution of SciPy's or NumPyro's.
        starts: A starting value for each, or NaN where the user gave none.
    """

    name: str
    build: Callable[..., Any]
    starts: dict[str, float]


def own_family(given: Any) -> OwnFamily:
    """The family of a law, of a distribution of SciPy's or NumPyro's, of a class, or of a function."""
    if isinstance(given, Law):
        family = _of_law(given)
    elif hasattr(scipy_family := getattr(given, "dist", given), "shapes"):
        family = _of_scipy(scipy_family, given)
    elif hasattr(given, "log_prob") and not isinstance(given, type):
        family = _of_numpyro(given)
    elif hasattr(given, "iccdf"):
        raise ValueError(
            "SciPy does not name the parameters of a random variable. To fit its family, give a function "
            "that builds it, such as lambda c=2.0, scale=1.0: scale * Fisk(c=c)."
        )
    elif callable(given):
        family = _of_function(given)
    else:
        raise ValueError(
            f"{brief(given)} is not a law that can be fitted. Give a name, a law to start from, or a "
            "function from parameters to a law, such as lambda scale: Weibull(shape=0.5, scale=scale)."
        )
    if not 0 < len(family.starts) <= _MOST_PARAMETERS:
        raise ValueError(
            f"{family.name} has {len(family.starts):,} parameters to fit, and must have from 1 to "
            f"{_MOST_PARAMETERS}. Give a function that takes each as a named number, and returns the law."
        )
    return family


def _is_number(value: Any) -> bool:
    scalar = isinstance(value, np.ndarray | jax.Array) and not value.ndim and not is_traced(value)
    return (scalar or isinstance(value, numbers.Real)) and not isinstance(value, bool)


def _of_function(function: Any) -> OwnFamily:
    """Its arguments are the parameters, and start at their defaults. Those bound by `partial` are fixed."""
    bound = function.keywords if isinstance(function, partial) else {}
    starts = {
        name: math.nan if one.default is one.empty else float(one.default)
        for name, one in inspect.signature(function).parameters.items()
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        and (one.default is one.empty or (_is_number(one.default) and one.annotation not in (int, "int")))
        and name not in bound
    }
    name = getattr(function.func if isinstance(function, partial) else function, "__name__", "")
    return OwnFamily(name if name.isidentifier() else "custom", function, starts)


def _of_scipy(family: Any, given: Any) -> OwnFamily:
    """Its shapes and its scale are the parameters. `loc` stays where it is, at 0 unless it is frozen."""
    if not hasattr(family, "logpdf"):
        raise ValueError(f"SciPy's {family.name} is discrete, and only a law with a density can be fitted.")
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values: dict[str, Any] = dict.fromkeys(names, math.nan) | {"loc": 0.0}
    if given is not family:
        expect_law("laws", given)
        values |= {"scale": 1.0, **dict(zip(names, given.args, strict=False)), **given.kwds}
    build = partial(family, loc=values.pop("loc"))
    return OwnFamily(family.name, build, {name: float(value) for name, value in values.items()})


def _of_numpyro(given: Any) -> OwnFamily:
    """Its class, if that takes plain numbers. Otherwise the parameters of the law that it stands for."""
    law, family = expect_law("laws", given), _of_function(type(given))
    starts: dict[str, Any] = {name: getattr(given, name, None) for name in family.starts}
    if starts and all(map(_is_number, starts.values())):
        return family._replace(starts={name: float(value) for name, value in starts.items()})
    return _of_law(law)._replace(name=family.name)


def _of_law(law: Law) -> OwnFamily:
    """Its numbers are the parameters, under their dotted paths.

    An infinite one is fixed, and so is a 0 in an array or as the `low` end of a support. The last of some
    chances that sum to 1 follows from the others.
    """
    starts, places, shares = {}, {}, {}
    for at, (path, leaf) in enumerate(jax.tree.leaves_with_path(law)):
        name, values = jax.tree_util.keystr(path, simple=True, separator="."), np.asarray(leaf)
        if values.dtype.kind != "f":
            continue
        zero_is_fixed = values.ndim or name.rpartition(".")[2] == "low"
        free = [index for index, x in np.ndenumerate(values) if np.isfinite(x) and (x or not zero_is_fixed)]
        if name.endswith(_SHARES) and values.ndim and np.isclose(values.sum(), 1):
            shares[at] = free.pop()
        for index in free:
            label = name + (str(list(index)) if index else "")
            starts[label], places[label] = float(values[index]), (at, index)
    return OwnFamily(type(law).__name__, partial(_with_numbers, law, places, shares), starts)


def _with_numbers(law: Law, places: dict[str, Any], shares: dict[int, Any], /, **values: float) -> Law:
    leaves, tree = jax.tree.flatten(law)
    for name, (at, index) in places.items():
        leaves[at] = np.array(leaves[at], float)
        leaves[at][index] = values[name]
    for at, last in shares.items():
        leaves[at] = np.array(leaves[at], float)
        leaves[at][last] += 1 - leaves[at].sum()
    return jax.tree.unflatten(tree, leaves)
