"""Fitting each law that was asked for, and ranking the fits."""

import math
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

from jaxruin.core.arrays import brief
from jaxruin.data.caveats import caveat
from jaxruin.data.fitting import estimators
from jaxruin.data.fitting.families import FAMILIES
from jaxruin.data.fitting.observations import Observations
from jaxruin.data.fitting.results import Fits
from jaxruin.laws import Law

LAWS = (*FAMILIES, "erlang_mixture", "spliced")
"""Every name that `fit` takes."""

_USUAL = [name for name, family in FAMILIES.items() if not family.above_one and name != "half_normal"]
_USUAL += ["spliced"]
_SPELLINGS = {name.replace("_", ""): name for name in LAWS}
_SPELLINGS |= {"gpd": "generalized_pareto", "generalisedpareto": "generalized_pareto"}
_AIC_DECIMALS = 3  # keeps laws that are the same, such as lomax and generalized_pareto, in the order given


def fit(
    data: Any,
    laws: str | type[Law] | Iterable[str | type[Law]] | None = None,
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
        laws: One name or class, or several. The default is exponential, gamma, weibull, lognormal,
            inverse_gaussian, lomax, generalized_pareto, pareto, burr, and spliced: the sample itself with a
            generalised Pareto tail. There are also half_normal, log_gamma, benktander_i, benktander_ii and
            erlang_mixture.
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
    listed = [laws] if isinstance(laws, str) or not isinstance(laws, Iterable) else laws
    names = list(dict.fromkeys(map(law_name, listed)))
    if not names:
        raise ValueError(f"laws is empty. Choose from {', '.join(LAWS)}.")
    if splice is not None and "spliced" not in names:
        raise ValueError(f"splice={splice} applies only to the law 'spliced'.")
    if seen.exact.x.size < 2 or seen.exact.weights.sum() < 3:
        raise ValueError("A fit needs at least three claims, of two sizes, that lie between 0 and the limit.")
    fitters = {name: partial(estimators.parametric, name, FAMILIES[name], seen) for name in FAMILIES}
    fitters |= {
        "erlang_mixture": partial(estimators.erlang_mixture, seen),
        "spliced": partial(estimators.spliced, seen, splice),
    }
    fits, skipped = [], {}
    for name in names:
        try:
            fits.append(fitters[name]())
        except ValueError as error:
            skipped[name] = str(error).rstrip(".")
    if not fits:
        raise ValueError(" ".join(f"{name} cannot be fitted: {why}." for name, why in skipped.items()))
    fits.sort(key=lambda one: math.inf if math.isnan(one.aic) else round(one.aic, _AIC_DECIMALS))
    found = Fits(tuple(fits), skipped)
    if found.best.rejected:
        caveat(found._warning())
    return found


def law_name(law: Any) -> str:
    """The name in `LAWS` for a class, or for a name in any case."""
    spelling = re.sub(r"[-_ ]", "", str(getattr(law, "__name__", law)).lower())
    if spelling not in _SPELLINGS:
        raise ValueError(f"{brief(law)} is not a law that can be fitted. Choose from {', '.join(LAWS)}.")
    return _SPELLINGS[spelling]
