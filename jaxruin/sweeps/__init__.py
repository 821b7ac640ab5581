"""A function on many parameter values, in batches, with labelled results."""

from jaxruin.sweeps.running import Sweep, sweep

__all__ = ["Sweep", "sweep"]
