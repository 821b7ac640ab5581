"""NumPyro's distributions as laws: by a family of ours where one is the same, and otherwise by a table.

NumPyro has no survival function, and 1 − cdf loses the tail. So the table is integrated from `log_prob`,
inside the trace, and has the derivatives of the distribution's own parameters.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions
from numpyro.distributions.transforms import Transform

from jaxruin.core.arrays import as_count, as_floats, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import Condition
from jaxruin.core.watching import watch
from jaxruin.laws import counts
from jaxruin.laws.alias import Deferred
from jaxruin.laws.atoms import Deterministic
from jaxruin.laws.base import Law
from jaxruin.laws.counts.base import CountLaw
from jaxruin.laws.exponential import Exponential
from jaxruin.laws.gamma import Gamma
from jaxruin.laws.half_normal import HalfNormal
from jaxruin.laws.lognormal import Lognormal
from jaxruin.laws.mixture import Mixture
from jaxruin.laws.outside.shared import expect_non_negative, expect_single, listed
from jaxruin.laws.pareto import Pareto
from jaxruin.laws.tabulated import Tabulated, objection
from jaxruin.laws.uniform import Uniform
from jaxruin.laws.weibull import Weibull
from jaxruin.solvers.autodiff.tangents import frozen, no_slope
from jaxruin.solvers.densities.support import Density, Support
from jaxruin.solvers.densities.table import Verdict, tabulate

_PANELS = 128  # a smooth density takes about 60, and each kink a dozen more
_KEPT_AS = {"base_distribution": "base_dist"}  # an argument that NumPyro keeps under another name


def _negative_binomial(d: Any) -> Law:
    return counts.NegativeBinomial(size=d.concentration, prob=d.rate / (1 + d.rate))


_FAMILIES: dict[str, Callable[[Any], Law]] = {
    "Chi2": lambda d: Gamma(shape=d.df / 2, rate=0.5),
    "Delta": lambda d: Deterministic(value=d.v),
    "Exponential": lambda d: Exponential(rate=d.rate),
    "Gamma": lambda d: Gamma(shape=d.concentration, rate=d.rate),
    "HalfNormal": lambda d: HalfNormal(scale=d.scale),
    "LogNormal": lambda d: Lognormal(mu=d.loc, sigma=d.scale),
    "Pareto": lambda d: Pareto(shape=d.alpha, minimum=d.scale),
    "Uniform": lambda d: Uniform(low=d.low, high=d.high),
    "Weibull": lambda d: Weibull(shape=d.concentration, scale=d.scale),
    "Poisson": lambda d: counts.Poisson(rate=d.rate),
    **dict.fromkeys(("BernoulliProbs", "BernoulliLogits"), lambda d: counts.Binomial(trials=1, prob=d.probs)),
    **dict.fromkeys(
        ("BinomialProbs", "BinomialLogits"), lambda d: counts.Binomial(trials=d.total_count, prob=d.probs)
    ),
    **dict.fromkeys(("GeometricProbs", "GeometricLogits"), lambda d: counts.Geometric(prob=d.probs)),
    **dict.fromkeys(
        ("GammaPoisson", "NegativeBinomial2", "NegativeBinomialProbs", "NegativeBinomialLogits"),
        _negative_binomial,
    ),
}


class FromNumPyro(Deferred):
    """The law of a continuous distribution of NumPyro's.

    Attributes:
        recipe: The constructors that build it.
        parameters: Their arguments, by dotted path.
    """

    recipe: Any = eqx.field(static=True)
    parameters: dict[str, Any]

    def _shown(self) -> dict[str, Any]:
        return {
            "family": None if isinstance(self.recipe, str) else self.recipe[0].__name__,
            **self.parameters,
        }

    def _conditions(self) -> Iterator[Condition]:
        law, verdict = _tabulated(self)
        yield Condition(verdict.sound, lambda: f"{self!r} cannot be used: {objection(verdict)}")
        yield from law._conditions()

    def _equivalent(self) -> Law:
        return _tabulated(self)[0]


@compiled
def _tabulated(law: FromNumPyro) -> tuple[Tabulated, Verdict]:
    def density(parameters: dict[str, Any]) -> Density:
        distribution = _built(law.recipe, parameters)
        low, high = (jnp.asarray(end, float) for end in _ends(distribution))
        return Density(distribution.log_prob, Support(low, high, jnp.ones(())))

    moving = density(law.parameters)
    table, verdict = tabulate(moving, density(frozen(law.parameters)), _PANELS)
    parameters = jax.tree.leaves(eqx.filter(law.parameters, eqx.is_inexact_array))
    lost = sum(no_slope(verdict.jumps, part.sum()) for part in parameters)
    table = table._replace(coefficients=nan_unless(verdict.sound, table.coefficients) + lost)
    return Tabulated(moving.support, table), verdict


def _is_own(item: Any) -> bool:
    return type(item).__module__.partition(".")[0] == "numpyro"


def _log_prob(distribution: Any, x: jax.Array) -> jax.Array:
    return distribution.log_prob(x)


def _taken_apart(item: Any, parameters: dict[str, Any], path: str = "") -> Any:
    """The recipe for an item, whose numbers go into `parameters`.

    NumPyro's own leaves will not do: they have no names, and hold some parameters twice. So its classes are
    built again from the arguments of their constructors. Anything else stays the pytree that it is.
    """

    def parts(named: dict[Any, Any]) -> tuple[tuple[Any, Any], ...]:
        return tuple(
            (key, _taken_apart(part, parameters, f"{path}.{key}".lstrip("."))) for key, part in named.items()
        )

    if isinstance(item, list | tuple):
        return type(item), parts(dict(enumerate(item)))
    if isinstance(item, distributions.Distribution | Transform) and _is_own(item):
        keys = [key for key in inspect.signature(type(item)).parameters if key != "validate_args"]
        if all(hasattr(item, _KEPT_AS.get(key, key)) for key in keys):
            return type(item), parts({key: getattr(item, _KEPT_AS.get(key, key)) for key in keys})
    elif isinstance(item, distributions.Distribution):
        watch(type(item), _log_prob)
    path = path or "distribution"
    parameters[path] = jax.tree.map(lambda leaf: as_floats(path, leaf), item)
    return path


def _built(recipe: Any, parameters: dict[str, Any]) -> Any:
    if isinstance(recipe, str):
        return parameters[recipe]
    kind, parts = recipe
    arguments = {key: _built(part, parameters) for key, part in parts}
    return kind(arguments.values()) if kind in (list, tuple) else kind(**arguments)


def _ends(distribution: Any) -> tuple[Any, Any]:
    """Those of the support. NumPyro gives a transformed law all that its last transform could reach."""
    if type(distribution) is not distributions.TransformedDistribution:
        support = distribution.support
        return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    ends = jnp.array(_ends(distribution.base_dist), float)
    for transform in distribution.transforms:
        value, slope = frozen(jax.jvp(transform, (ends,), (jnp.ones(2),)))
        regular = jnp.isfinite(ends + value + slope)
        ends = jnp.where(regular, transform(jnp.where(regular, ends, 1.0)), value)
    return ends.min(), ends.max()


def _components(mixture: Any) -> list[Any]:
    if not isinstance(mixture, distributions.MixtureSameFamily):
        return mixture.component_distributions
    parameters: dict[str, Any] = {}
    recipe, size = _taken_apart(mixture.component_distribution, parameters), mixture.mixture_size
    return [
        _built(
            recipe, jax.tree.map(lambda part, at=at: part[at % part.size] if part.ndim else part, parameters)
        )
        for at in range(size)
    ]


def _with_zeros(law: Law, gate: Any, inflated: bool) -> Law:
    """A law that is 0 with chance `gate`. Unless it is `inflated`, it has no other zeros."""
    if isinstance(law, CountLaw):
        return counts.ZeroModified(law, p0=gate + (1 - gate) * law.pmf(0) if inflated else gate)
    return Mixture([Deterministic(value=0.0), law], weights=[gate, 1 - gate])


def from_numpyro(name: str, distribution: Any) -> Law:
    """The law of any `numpyro.distributions.Distribution`."""
    expect_single(name, distribution.shape())
    family = type(distribution).__name__ if _is_own(distribution) else ""
    if family in ("MixtureSameFamily", "MixtureGeneral"):
        parts = [from_numpyro(name, part) for part in _components(distribution)]
        return Mixture(parts, weights=distribution.mixing_distribution.probs)
    if family.startswith(("ZeroInflated", "Hurdle")):
        law = from_numpyro(name, distribution.base_dist)
        return _with_zeros(law, distribution.gate, family.startswith("ZeroInflated"))
    if family in _FAMILIES:
        return _FAMILIES[family](distribution)
    low, high = _ends(distribution)
    expect_non_negative(name, low, "Truncate it at 0, as TruncatedNormal(loc, scale, low=0.0) does.")
    if distribution.support.is_discrete:
        low = as_count(f"{name}: the least value", low, least=0)
        high = high if high is np.inf else as_count(f"{name}: the greatest value", high, least=0)
        return listed(name, low, high, lambda k: _masses(distribution, k, low))
    parameters: dict[str, Any] = {}
    recipe = _taken_apart(distribution, parameters)
    try:
        return FromNumPyro(recipe, parameters)
    except AttributeError as error:
        raise TypeError(
            f"{name} does not work as a pytree: {error}. Name its parameters in arg_constraints."
        ) from error


def _masses(distribution: Any, values: np.ndarray, low: int) -> jax.Array:
    return jnp.exp(distribution.log_prob(np.maximum(values, low).astype(int))) * (values >= low)
