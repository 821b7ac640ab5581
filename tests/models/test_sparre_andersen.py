"""The renewal model's checks and its adjustment coefficient."""

import mpmath
import numpy as np
import pytest

import jaxruin as jxr

CLAIMS = jxr.Exponential(rate=1.0)


@pytest.mark.parametrize(("shape", "premium"), [(3.0, 2.00002), (3.0, 2.4), (1.5, 100.0), (0.6, 0.1)])
def test_adjustment_coefficient_with_heavy_tailed_waits(shape, premium):
    def equation(r):
        s = premium * r
        return (shape * mpmath.exp(s) * mpmath.expint(shape + 1, s) - 1) / r + 1

    with mpmath.workdps(40):
        expected = float(mpmath.findroot(equation, (1e-9, 1), solver="bisect"))
    model = jxr.SparreAndersen(CLAIMS, waiting=jxr.Lomax(shape=shape, scale=1.0), premium=premium)
    np.testing.assert_allclose(jxr.adjustment_coefficient(model), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("waiting", "fault", "message"),
    [
        (1.0, TypeError, "waiting must be a law"),
        (jxr.Deterministic(value=0.0), ValueError, "time never passes"),
        (jxr.Lomax(shape=0.5, scale=1.0), ValueError, "give premium instead of loading"),
    ],
)
def test_bad_waits(waiting, fault, message):
    with pytest.raises(fault, match=message):
        jxr.SparreAndersen(CLAIMS, waiting=waiting, loading=0.2)
