"""The stationary wait in a queue."""

import numpy as np
import pytest

import jaxruin as jxr

SERVICE = jxr.Exponential(rate=1.0)


@pytest.mark.parametrize("load", [0.1, 0.8, 1.0, 1.5])
def test_m_m_1(load):
    t = np.array([-1.0, 0.0, 4.0])
    expected = np.where((t < 0) | (load >= 1), 1.0, load * np.exp(-(1 - load) * t))
    found = jxr.queue_wait_sf(arrivals=jxr.Exponential(rate=load), service=SERVICE, t=t)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_bad_arguments_are_named_as_the_caller_knows_them():
    with pytest.raises(TypeError, match="arrivals must be a law"):
        jxr.queue_wait_sf(arrivals=0.8, service=SERVICE, t=1.0)
    with pytest.raises(ValueError, match="t = nan"):
        jxr.queue_wait_sf(arrivals=SERVICE, service=SERVICE, t=np.nan)
