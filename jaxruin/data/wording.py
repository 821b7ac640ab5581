"""Numbers as people read them."""

import math


def figure(value: float, digits: int = 6) -> str:
    """A number for reading: with thousands marked, and with no exponent for ordinary amounts of money."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinite"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def percent(share: float) -> str:
    """A share in per cent, to four digits."""
    return f"{figure(100 * share, 4)}%" if math.isfinite(share) else figure(share)


def describe_parameters(parameters: dict[str, float], errors: dict[str, float]) -> str:
    """Estimates on one line, each with its standard error if it has one."""
    return ", ".join(
        f"{name} = {value:.5g}" + ("" if math.isnan(errors[name]) else f" ± {errors[name]:.2g}")
        for name, value in parameters.items()
    )
