import numpy as np
from numpy.testing import assert_allclose

import jaxruin as jxr


def test_every_method_that_applies_is_listed():
    table = jxr.compare_methods(jxr.CramerLundberg(jxr.Exponential(rate=1), loading=0.25), 5)
    assert_allclose(table["value"] - table["error"], 0.8 * np.exp(-1), rtol=1e-14)
    assert len(table) == 8 + 13 and list(table.attrs["skipped"]) == ["NegativeBinomialMixture"]
    stated = table.dropna()
    assert (stated["error"].abs() <= 4 * stated["stated_error"]).all() and (table["seconds"] > 0).all()
