"""Distributions of SciPy and NumPyro as laws. Neither library is imported unless the user has done so."""

import sys
from typing import Any

from jaxruin.laws.base import Law


def converted(name: str, value: Any) -> Law | None:
    """The law of another library's distribution, or None for anything else. Messages call it `name`."""
    if "scipy.stats" in sys.modules:
        from jaxruin.laws.outside.from_scipy import from_scipy, is_scipy

        if is_scipy(value):
            return from_scipy(name, value)
    if (numpyro := sys.modules.get("numpyro.distributions")) and isinstance(value, numpyro.Distribution):
        from jaxruin.laws.outside.from_numpyro import from_numpyro

        return from_numpyro(name, value)
    return None
