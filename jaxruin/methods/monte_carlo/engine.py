"""What an estimator needs to follow the paths of any model as it is, with no change of measure."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from jaxruin.methods.monte_carlo.batches import device_width, width_for
from jaxruin.methods.monte_carlo.dynamics import Measure, dynamics_of, has_plan
from jaxruin.methods.monte_carlo.plans.business import Business, event_rate
from jaxruin.methods.monte_carlo.plans.discounted import DiscountedWalk, has_discounted_form
from jaxruin.methods.monte_carlo.plans.truncation import plan_truncation_bound
from jaxruin.methods.monte_carlo.plans.walk import PlanWalk
from jaxruin.methods.monte_carlo.truncation import truncation_bound
from jaxruin.methods.monte_carlo.walk import Walk
from jaxruin.methods.monte_carlo.walker import PathState, Walker
from jaxruin.models.structure import Structure

_PLAN_WIDTH = 1024  # paths in a batch on a CPU: a step under a plan has more to keep in the cache

Bound = Callable[[PathState, jax.Array], jax.Array]


class Engine(NamedTuple):
    """The walk for a model, and what goes with it.

    Attributes:
        walk: The walk whose paths end below a floor. That is 0 unless it `shares_paths`.
        shares_paths: Whether one path, begun at 0, serves every capital u: by its lowest point, which is
            ruin below −u.
        width: The most paths in a batch.
        rate: About how many claims a path meets in unit time, if there is a horizon.
        later: Tabulates the truncation bound, on each path's chance of falling below a floor later.
    """

    walk: Callable[[Any], Walker]
    shares_paths: bool
    width: int
    rate: Any
    later: Callable[[], Bound]


def engine_for(structure: Structure, horizon: Any) -> Engine:
    """The engine for a model within `SCOPE`."""
    return _for_plan(structure, horizon) if has_plan(structure, horizon) else _for_fixed_terms(structure)


def _for_fixed_terms(structure: Structure) -> Engine:
    dynamics = dynamics_of(structure)
    measure = Measure.natural(dynamics)

    def later() -> Bound:
        bound = truncation_bound(dynamics)
        return lambda paths, floor: bound(paths.net_surplus - floor)

    shares_paths = not dynamics.has_rule and dynamics.payout is None
    return Engine(
        lambda floor: Walk(dynamics, measure, floor),
        shares_paths,
        width_for(dynamics),
        dynamics.waits.rate,
        later,
    )


def _for_plan(structure: Structure, horizon: Any) -> Engine:
    business = Business.of(structure, horizon)
    samplers = tuple(table.sampler() for table in business.claims)

    def later() -> Bound:
        bound = plan_truncation_bound(business)
        return lambda paths, _: bound(paths)

    rate = None if horizon is None else event_rate(structure, horizon.max())
    width = device_width(_PLAN_WIDTH)
    if has_discounted_form(business):
        return Engine(lambda floor: DiscountedWalk(business, samplers, floor), True, width, rate, later)
    return Engine(lambda _: PlanWalk(business, samplers), False, width, rate, later)
