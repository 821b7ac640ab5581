"""SciPy's distributions as laws: by a family of ours where one is the same, and otherwise by a table.

SciPy cannot be traced, so the table is made once, on the host and in double precision. It comes from `logpdf`
alone, since many of SciPy's survival functions are 1 − cdf.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy import stats

from jaxruin.core.arrays import is_traced
from jaxruin.core.display import show
from jaxruin.core.fingerprints import digest_of
from jaxruin.core.parameters import NON_NEGATIVE, POSITIVE, Real, argument, parameter
from jaxruin.laws import counts
from jaxruin.laws.alias import Deferred
from jaxruin.laws.base import Law
from jaxruin.laws.burr import Burr
from jaxruin.laws.excess import Excess
from jaxruin.laws.exponential import Exponential
from jaxruin.laws.gamma import Erlang, Gamma
from jaxruin.laws.generalized_pareto import GeneralizedPareto
from jaxruin.laws.half_normal import HalfNormal
from jaxruin.laws.inverse_gaussian import InverseGaussian
from jaxruin.laws.lognormal import Lognormal
from jaxruin.laws.mixture import Mixture
from jaxruin.laws.outside.shared import Listed, expect_non_negative, expect_single, listed
from jaxruin.laws.pareto import Lomax, Pareto
from jaxruin.laws.ramps import Ramps
from jaxruin.laws.shifted import Shifted
from jaxruin.laws.tabulated import Tabulated, objection
from jaxruin.laws.uniform import Uniform
from jaxruin.laws.weibull import Weibull
from jaxruin.solvers.densities.support import Density, Support
from jaxruin.solvers.densities.table import Table, Verdict, tabulate
from jaxruin.solvers.host import hosting

_MOST_PANELS = 512
_SHARED_PANELS = 64  # tables are padded to a multiple of this, so that they share compiled programs
_TAIL_SHARES = (1.0, 0.5, 0.25, 0.125)  # of the full depth: the last still reaches a tail of 1e-35
_ROUNDINGS = 8  # of loc, within which a support starts at 0, as that of truncnorm(-loc/scale, ...) should
_BELOW_ZERO = "Truncate it at 0, or fit it with floc=0. Give a subclass of rv_continuous a=0."

# Each takes SciPy's shapes and then, if it is continuous, the scale.
_FAMILIES: dict[str, Callable[..., Law]] = {
    "burr12": lambda c, d, scale: Burr(shape1=d, shape2=c, scale=scale),
    "chi2": lambda df, scale: Gamma(shape=df / 2, rate=0.5 / scale),
    "erlang": lambda a, scale: (Gamma if a % 1 else Erlang)(shape=a, rate=1 / scale),
    "expon": lambda scale: Exponential(rate=1 / scale),
    "fisk": lambda c, scale: Burr(shape1=1.0, shape2=c, scale=scale),
    "gamma": lambda a, scale: Gamma(shape=a, rate=1 / scale),
    "genpareto": lambda c, scale: GeneralizedPareto(shape=c, scale=scale),
    "gibrat": lambda scale: Lognormal(mu=math.log(scale), sigma=1.0),
    "halfnorm": lambda scale: HalfNormal(scale=scale),
    "invgauss": lambda mu, scale: InverseGaussian(mu=mu * scale, shape=scale),
    "lognorm": lambda s, scale: Lognormal(mu=math.log(scale), sigma=s),
    "lomax": lambda c, scale: Lomax(shape=c, scale=scale),
    "pareto": lambda b, scale: Lomax(shape=b, scale=scale),
    "rayleigh": lambda scale: Weibull(shape=2.0, scale=math.sqrt(2) * scale),
    "uniform": lambda scale: Uniform(low=0.0, high=scale),
    "wald": lambda scale: InverseGaussian(mu=scale, shape=scale),
    "weibull_min": lambda c, scale: Weibull(shape=c, scale=scale),
    "bernoulli": lambda p: counts.Binomial(trials=1, prob=p),
    "binom": lambda n, p: counts.Binomial(trials=n, prob=p),
    "geom": lambda p: counts.Geometric(prob=p),
    "logser": lambda p: counts.Logarithmic(prob=p),
    "nbinom": lambda n, p: counts.NegativeBinomial(size=n, prob=p),
    "planck": lambda rate: counts.Geometric(prob=-math.expm1(-rate)),
    "poisson": lambda mu: counts.Poisson(rate=mu),
}


class _Frozen:
    """A table as the static part of a law, equal to another with the same numbers."""

    def __init__(self, table: Table, width: float) -> None:
        self.table, self.width = table, width
        self._digest = digest_of([width, *(np.asarray(part).tobytes() for part in jax.tree.leaves(table))])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Frozen) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


class FromSciPy(Deferred):
    """The law of low + scale · Z, for a Z that starts at 0 and whose shape is fixed.

    Attributes:
        family: SciPy's name for it, with its shapes.
        scale: SciPy's scale.
        low: The least amount, or None for 0.
    """

    family: str = eqx.field(static=True)
    standard: _Frozen = eqx.field(static=True, repr=False)
    scale: Real = parameter(POSITIVE)
    low: Real = parameter(NON_NEGATIVE, default=None)

    @property
    def _smooth(self) -> bool:
        return self.low is None and self.standard.width == math.inf and not self.standard.table.breaks.size

    @property
    def _heavy(self) -> bool:
        return bool(self.standard.table.tail.rate == 0)

    def _equivalent(self) -> Law:
        low, width = np.zeros(()) if self.low is None else self.low, self.standard.width
        high = low + self.scale * width if width < math.inf else np.array(math.inf)
        table = jax.tree.map(np.array, self.standard.table)  # copies, for the reason in `constants`
        return Tabulated(Support(low, high, self.scale), table, self._smooth, self._heavy)


def is_scipy(value: Any) -> bool:
    """Whether it is a distribution of one number in `scipy.stats`, in the old style or the new."""
    return _is_family(value) or _is_family(getattr(value, "dist", None)) or bool(_new_style_kinds(value))


def _is_family(value: Any) -> bool:
    return isinstance(value, stats.rv_continuous | stats.rv_discrete)


def _new_style_kinds(value: Any) -> list[str]:
    """The names of its base classes in SciPy, which does not export them."""
    bases = type(value).__mro__ if hasattr(value, "iccdf") else ()
    return [base.__name__ for base in bases if base.__module__.startswith("scipy.stats")]


def from_scipy(name: str, value: Any) -> Law:
    """The law of a distribution for which `is_scipy` holds."""
    if _new_style_kinds(value):
        return _from_new_style(name, value)
    if _is_family(value):
        if not (isinstance(value, stats.rv_histogram) or hasattr(value, "xk")):  # these have no parameters
            raise TypeError(
                f"{name} is SciPy's family {value.name}, and not one law. Freeze it by calling it with its "
                "parameters, as in scipy.stats.gamma(2.0, scale=3.0)."
            )
        value = value()
    family = value.dist
    if is_traced((value.args, value.kwds)):
        raise TypeError(
            f"{name} has a traced parameter, and SciPy cannot work inside jit, vmap, grad or sweep. Use a "
            "law of jaxruin's or NumPyro's there, or vary the scale alone with Scaled(law, factor=scale)."
        )
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0, **dict(zip(keys, value.args, strict=False)), **value.kwds}
    *shapes, loc, scale = (given[key] for key in keys)
    low, high = _support(name, value)
    loc, scale = float(loc), float(argument(f"{name}: scale", scale, POSITIVE))
    low = 0.0 if abs(low) <= _ROUNDINGS * np.finfo(float).eps * abs(loc) else low
    expect_non_negative(name, low, _BELOW_ZERO)
    discrete = isinstance(family, stats.rv_discrete)
    if family.name in _FAMILIES and type(family) is type(getattr(stats, family.name)):
        law = _FAMILIES[family.name](*map(float, shapes), *[scale] * (not discrete))
        return _starting_at(low, law, family.name, loc)
    if hasattr(family, "xk"):
        return Listed(family.xk + loc, family.pk / family.pk.sum())
    if discrete:
        return listed(name, low, high, value.pmf)
    if isinstance(family, stats.rv_histogram):
        bins = family._hbins  # SciPy has no public name for them
        tails: Any = np.append(family.sf(bins[:-1]), 0.0)
        return Ramps(np.maximum(loc + scale * bins, 0.0), tails)
    label = f"{family.name}({', '.join(show(np.asarray(shape)) for shape in shapes)})"
    return FromSciPy(label, _standard(name, family(*shapes)), scale=scale, low=low or None)


def _starting_at(low: float, law: Any, family: str, loc: float) -> Law:
    """One of `_FAMILIES`, moved to where SciPy's support starts."""
    if family == "pareto" and loc == 0:
        return Pareto(shape=law.shape, minimum=low)
    if family == "uniform":
        return Uniform(low=low, high=low + law.high)
    if family == "geom" and low == 1 and law.prob < 1:
        return counts.ZeroModified(law, p0=0.0)  # the same, by its lack of memory, and still a count
    if family == "logser" and loc < 0:
        return Excess(law, deductible=-loc)
    shift = loc if family == "logser" else low
    return Shifted(law, shift=shift) if shift else law


def _support(name: str, value: Any) -> tuple[float, float]:
    low, high = value.support()
    expect_single(name, np.broadcast_shapes(np.shape(low), np.shape(high)))
    if not low <= high:
        raise ValueError(f"{name} has parameters that SciPy takes to be out of range: its support is NaN.")
    return float(low), float(high)


def _from_new_style(name: str, value: Any) -> Law:
    kinds = _new_style_kinds(value)
    if "Mixture" in kinds:
        return Mixture([from_scipy(name, part) for part in value.components], weights=value.weights)
    low, high = _support(name, value)
    expect_non_negative(name, low, "Truncate it with scipy.stats.truncate(law, lb=0).")
    if "DiscreteDistribution" in kinds:
        return listed(name, low, high, value.pmf)
    return FromSciPy(" ".join(str(value).split()), _standard(name, value), scale=1.0, low=low or None)


def _attempts(law: Any, support: Support) -> Iterator[tuple[Table, Verdict]]:
    """Tabulations, each of which gives up more of a tail whose formula may have turned to noise.

    The search can miss a very narrow peak, which SciPy's slower median then points out.
    """
    for guided in (False, True):
        guess = float(support.coordinate(law.median())) if guided else 0.0
        for share in _TAIL_SHARES:
            density = Density(law.logpdf, support, guess, share)
            yield tabulate(density, density, _MOST_PANELS)


def _standard(name: str, law: Any) -> _Frozen:
    """The table of a continuous distribution, less the start of its support."""
    low, high = map(np.float64, law.support())
    verdicts = []
    with jax.enable_x64(True), hosting(True), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the search goes far beyond where SciPy's formulas hold
        try:
            for table, verdict in _attempts(law, Support(low, high, 1.0)):
                verdicts.append(verdict)
                if verdict.sound:
                    return _Frozen(_padded(table), float(high - low))
        except (ArithmeticError, RuntimeError, ValueError) as error:
            if not verdicts:
                raise ValueError(f"{name} cannot be used: its logpdf failed on an array: {error}") from error
    raise ValueError(f"{name} cannot be used: {objection(verdicts[-1])}")


def _padded(table: Table) -> Table:
    room = -table.coefficients.shape[1] % _SHARED_PANELS
    edges, coefficients = (
        np.pad(table.edges, (0, room), "edge"),
        np.pad(table.coefficients, ((0, 0), (0, room))),
    )
    return Table(edges, coefficients, table.breaks[table.breaks < np.inf], table.tail)
