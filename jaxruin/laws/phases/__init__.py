"""Phase-type laws, for which the probability of ruin has an exact form."""

from jaxruin.laws.phases.general import Coxian, PhaseType
from jaxruin.laws.phases.mixtures import ErlangMixture, HyperExponential

__all__ = ["Coxian", "ErlangMixture", "HyperExponential", "PhaseType"]
