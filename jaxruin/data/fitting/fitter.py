"""Fitting each law that was asked for, and ranking the fits."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from jaxruin.core.arrays import brief
from jaxruin.data.caveats import caveat
from jaxruin.data.fitting import estimators
from jaxruin.data.fitting.direct_search import maximise_own
from jaxruin.data.fitting.families import FAMILIES
from jaxruin.data.fitting.likelihood import maximise
from jaxruin.data.fitting.observations import Observations
from jaxruin.data.fitting.own import own_family
from jaxruin.data.fitting.results import SAMPLE, Fit, Fits
from jaxruin.laws import Spliced
from jaxruin.laws.phases import ErlangMixture

LAWS = (*FAMILIES, "erlang_mixture", "spliced")
"""Every name that `fit` takes."""

_USUAL = [name for name, family in FAMILIES.items() if not family.above_one and name != "half_normal"]
_USUAL += ["spliced"]
_SPELLINGS = {name.replace("_", ""): name for name in LAWS}
_SPELLINGS |= {"gpd": "generalized_pareto", "generalisedpareto": "generalized_pareto"}
_AIC_DECIMALS = 3  # keeps laws that are the same, such as lomax and generalized_pareto, in the order given

Fitter = Callable[[Observations], Fit]


def fit(
    data: Any,
    laws: Any = None,
    *,
    threshold: Any = None,
    limit: Any = None,
    splice: float | None = None,
) -> Fits:
    """Fit laws to claims by maximum likelihood, rank them by AIC, and test their means and tails.

    A claim x contributes log pdf(x) − log sf(threshold), or log sf(limit) − log sf(threshold) where it
    reached its limit. Zeros are set aside, and come back as an atom of each `Fit.law`. Emits a
    `DataWarning` where the claims reject even the best law.

    Args:
        data: The amounts, or the result of `read_claims`.
        laws: One family, a list of them, or a dict that names them. The default is exponential, gamma,
            weibull, lognormal, inverse_gaussian, lomax, generalized_pareto, pareto, burr, and spliced: the
            sample itself with a generalised Pareto tail. There are also half_normal, log_gamma, benktander_i,
            benktander_ii and erlang_mixture. A family of your own is a law to start from, a subclass of
            `Law`, a distribution of SciPy's or NumPyro's, or a function from named numbers to any of these,
            whose defaults are the start.
        threshold: The amount below which claims were not reported: one number, or one for each claim.
        limit: The policy limit, likewise. An amount that reaches it is known only to be that large.
        splice: Where the tail of "spliced" starts. By default it takes the largest 2.5 √n claims, and at
            most a fifth.

    Returns:
        The fits in the order of AIC, with the `.best`, the `.law` to use and the `.reason` for it.

    Raises:
        ValueError: If the data are invalid or too few, or none of the laws can be fitted.
    """
    seen = Observations.of(data, threshold, limit)
    if laws is None:
        laws = _USUAL if splice is None else "spliced"
    fitters = _fitters(laws, splice)
    if seen.exact.x.size < 2 or seen.exact.weights.sum() < 3:
        raise ValueError("A fit needs at least three claims, of two sizes, that lie between 0 and the limit.")
    fits, skipped = [], {}
    for name, fitter in fitters.items():
        try:
            fits.append(replace(fitter(seen), name=name))
        except ValueError as error:
            skipped[name] = str(error).rstrip(".")
    if not fits:
        raise ValueError(" ".join(f"{name} cannot be fitted: {why}." for name, why in skipped.items()))
    fits.sort(key=lambda one: math.inf if math.isnan(one.aic) else round(one.aic, _AIC_DECIMALS))
    found = Fits(tuple(fits), skipped)
    if found.best.rejected:
        caveat(found._warning())
    return found


def _fitters(laws: Any, splice: float | None) -> dict[str, Fitter]:
    """What fits each family that was asked for, under a name of its own."""
    if isinstance(laws, str) or not isinstance(laws, Iterable):
        laws = [laws]
    labelled = list(laws.items()) if isinstance(laws, Mapping) else [("", law) for law in laws]
    if not labelled:
        raise ValueError(f"laws is empty. Choose from {', '.join(LAWS)}.")
    built_in: dict[str, Fitter] = {
        name: partial(estimators.parametric, name, partial(maximise, family))
        for name, family in FAMILIES.items()
    }
    built_in |= {
        "erlang_mixture": estimators.erlang_mixture,
        "spliced": partial(estimators.spliced, splice=splice),
    }
    fitters: dict[str, Fitter] = {}
    for label, law in labelled:
        if name := _built_in_name(law):
            fitter = built_in[name]
        else:
            family = own_family(law)
            name, fitter = (
                family.name,
                partial(estimators.parametric, family.name, partial(maximise_own, family)),
            )
        name = str(label) or name
        names = (name if count == 1 else f"{name}_{count}" for count in itertools.count(1))
        fitters[next(free for free in names if free != SAMPLE and fitters.get(free, fitter) is fitter)] = (
            fitter
        )
    if splice is not None and built_in["spliced"] not in fitters.values():
        raise ValueError(f"splice={splice} applies only to the law 'spliced'.")
    return fitters


def _built_in_name(law: Any) -> str | None:
    """The name in `LAWS` of a name, of a class there, or of a parametric law there, which needs no start."""
    if isinstance(law, str) or law is ErlangMixture or law is Spliced:
        return law_name(law)
    return next(
        (name for name, family in FAMILIES.items() if law is family.law or type(law) is family.law), None
    )


def law_name(law: Any) -> str:
    """The name in `LAWS` for a class, or for a name in any case."""
    spelling = re.sub(r"[-_ ]", "", str(getattr(law, "__name__", law)).lower())
    if spelling not in _SPELLINGS:
        raise ValueError(f"{brief(law)} is not a law that can be fitted. Choose from {', '.join(LAWS)}.")
    return _SPELLINGS[spelling]
