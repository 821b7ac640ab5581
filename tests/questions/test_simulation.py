import jax
import numpy as np
import pytest
from scipy import stats

import jaxruin as jxr

KEY = jax.random.key(0)
UNIT = jxr.Exponential(rate=1.0)
MODEL = jxr.CramerLundberg(UNIT, premium=2.0)


def simulated(*args, **options):
    return jax.tree.map(np.asarray, jxr.simulate(*args, key=KEY, **options))


def test_ruin_by_a_claim():
    paths = simulated(MODEL, [0.0, -1.0], horizon=60.0, paths=5001, points=7)
    assert paths.surplus.shape == (2, 5001, 7) and paths.times[-1] == 60.0
    assert (paths.ruin_time[1] == 0).all() and (paths.deficit[1] == 1).all()

    surplus, ruined, time, before, deficit = (part[0] for part in paths[1:])
    assert ruined.mean() == pytest.approx(0.5, abs=0.025)
    # From no capital, the surplus before ruin and the deficit both follow the equilibrium law.
    assert min(stats.kstest(part[ruined], "expon").pvalue for part in (before, deficit)) > 1e-3
    assert time[ruined].mean() == pytest.approx(1.0, abs=0.15)
    assert np.isinf(time[~ruined]).all() and np.isnan(deficit[~ruined]).all()
    np.testing.assert_array_equal(surplus < 0, paths.times >= time[:, None])
    np.testing.assert_array_equal(surplus[ruined, -1], -deficit[ruined])


def test_brownian_ruin_has_its_exact_time_even_in_one_step():
    model = jxr.CramerLundberg(UNIT, rate=1e-12, premium=0.5, volatility=1.5)
    paths = simulated(model, 1.0, horizon=4.0, paths=8000, points=2)

    def psi(t):
        spread = 1.5 * np.sqrt(t)
        return stats.norm.cdf((-1 - t / 2) / spread) + np.exp(-1 / 2.25) * stats.norm.cdf(
            (t / 2 - 1) / spread
        )

    assert paths.ruined.mean() == pytest.approx(psi(4.0), abs=0.02)
    assert stats.kstest(paths.ruin_time[paths.ruined], lambda t: psi(t) / psi(4.0)).pvalue > 1e-3
    assert (paths.deficit[paths.ruined] == 0).all() and (paths.before[paths.ruined] == 0).all()


def test_a_path_that_meets_a_negative_premium_is_no_survivor():
    model = jxr.CramerLundberg(UNIT, premium=lambda x: jax.numpy.where(x < 9, 2.0, -1.0))
    with pytest.warns(jxr.AccuracyWarning, match="could not be followed"):
        paths = simulated(model, 5.0, horizon=200.0, paths=50, points=2)
    assert np.isnan(paths.ruin_time[~paths.ruined]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": None}, "finite horizon"),
        ({"horizon": np.inf}, "horizon = inf"),
        ({"horizon": 1e14}, "Shorten the horizon"),
        ({"u": np.nan}, "u = nan"),
        ({"paths": 0}, "paths = 0"),
        ({"paths": 10**7, "points": 1000}, "Ask for fewer"),
    ],
)
def test_bad_values(change, message):
    with pytest.raises(ValueError, match=message):
        jxr.simulate(MODEL, **{"u": 1.0, "horizon": 1.0, "key": KEY, "paths": 10} | change)


def test_it_refuses_to_be_differentiated():
    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.grad(lambda u: jxr.simulate(MODEL, u, horizon=1.0, key=KEY, paths=10).surplus.mean())(1.0)
