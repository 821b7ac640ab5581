"""Laws of claims, waiting times and counts."""

from jaxruin.laws.base import Law
from jaxruin.laws.lognormal import Lognormal

__all__ = ["Law", "Lognormal"]
