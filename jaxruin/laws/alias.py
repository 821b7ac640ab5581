"""Laws that are another law under other parameters."""

from collections.abc import Callable
from typing import Any

from jaxruin.laws.base import Law


def _forwarded(hook: str) -> Callable[..., Any]:
    return lambda self, *args: getattr(self._equivalent(), hook)(*args)


class Alias(Law):
    """A law that leaves its work to the one that `_equivalent` builds."""

    def _equivalent(self) -> Law:
        raise NotImplementedError

    _sf = _forwarded("_sf")
    _log_sf = _forwarded("_log_sf")
    _cdf = _forwarded("_cdf")
    _log_pdf = _forwarded("_log_pdf")
    _at_hazard = _forwarded("_at_hazard")
    _quantile = _forwarded("_quantile")
    _mean = _forwarded("_mean")
    _variance = _forwarded("_variance")
    _moment = _forwarded("_moment")
    _stop_loss = _forwarded("_stop_loss")
    _layer = _forwarded("_layer")
    _mgf = _forwarded("_mgf")
    _mgf_limit = _forwarded("_mgf_limit")
    _mgf_remainder = _forwarded("_mgf_remainder")
    _phase_type = _forwarded("_phase_type")
    _landmarks = _forwarded("_landmarks")
    _quadrature = _forwarded("_quadrature")
    _sample = _forwarded("_sample")
    _sample_equilibrium = _forwarded("_sample_equilibrium")
