"""Distributions of SciPy and NumPyro as laws. Neither library is imported unless the user has done so."""

import sys
from typing import Any

from jaxruin.laws.base import CONVERTERS, Law


def _if_scipy(name: str, value: Any) -> Law | None:
    if "scipy.stats" not in sys.modules:
        return None
    from jaxruin.laws.outside.from_scipy import from_scipy, is_scipy

    return from_scipy(name, value) if is_scipy(value) else None


def _if_numpyro(name: str, value: Any) -> Law | None:
    numpyro = sys.modules.get("numpyro.distributions")
    if numpyro is None or not isinstance(value, numpyro.Distribution):
        return None
    from jaxruin.laws.outside.from_numpyro import from_numpyro

    return from_numpyro(name, value)


CONVERTERS.extend([_if_scipy, _if_numpyro])
