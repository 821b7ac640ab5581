"""Laws of claims, waiting times and counts."""

# ruff: noqa: F401

from jaxruin.core.lazy import defer_imports
from jaxruin.laws import outside  # which lets `expect_law` take other libraries' distributions

if not defer_imports(__name__):
    from jaxruin.laws.atoms import Deterministic
    from jaxruin.laws.base import Law
    from jaxruin.laws.benktander import BenktanderI, BenktanderII
    from jaxruin.laws.burr import Burr
    from jaxruin.laws.empirical import Empirical
    from jaxruin.laws.excess import Excess
    from jaxruin.laws.exponential import Exponential
    from jaxruin.laws.gamma import Erlang, Gamma
    from jaxruin.laws.generalized_pareto import GeneralizedPareto
    from jaxruin.laws.half_normal import HalfNormal
    from jaxruin.laws.inverse_gaussian import InverseGaussian
    from jaxruin.laws.limited import Limited
    from jaxruin.laws.loggamma import LogGamma
    from jaxruin.laws.lognormal import Lognormal
    from jaxruin.laws.mixture import Mixture
    from jaxruin.laws.pareto import Lomax, Pareto
    from jaxruin.laws.scaled import Scaled
    from jaxruin.laws.spliced import Spliced
    from jaxruin.laws.uniform import Uniform
    from jaxruin.laws.weibull import Weibull
