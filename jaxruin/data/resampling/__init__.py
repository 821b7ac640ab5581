"""How much an answer would change with another sample of the same size."""

from jaxruin.data.resampling.bootstrapping import bootstrap
from jaxruin.data.resampling.results import Bootstrap, Interval

__all__ = ["Bootstrap", "Interval", "bootstrap"]
