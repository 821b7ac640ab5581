"""Methods that simulate the surplus, as it is or under a measure that makes ruin likely."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxruin.core.arrays import as_count, nan_unless
from jaxruin.core.keys import as_key
from jaxruin.methods.auto import AUTO
from jaxruin.methods.base import Method, Request
from jaxruin.methods.monte_carlo import crude
from jaxruin.methods.monte_carlo.advice import for_lost_paths, for_rare_ruin, written
from jaxruin.methods.monte_carlo.batches import Batches, device_width
from jaxruin.methods.monte_carlo.dynamics import SCOPE, WITH_CLAIMS, dynamics_of
from jaxruin.methods.monte_carlo.engine import engine_for
from jaxruin.methods.monte_carlo.guards import MAX_COUNT, check_workload, steps_within, without_gradient
from jaxruin.methods.monte_carlo.importance import tilted_estimate
from jaxruin.methods.monte_carlo.ladders import Ladder, check_ladder, has_ladder
from jaxruin.models.cumulant import require_light_tail
from jaxruin.models.structure import Scope, Structure
from jaxruin.solvers.estimate import Estimate

# With no horizon, the steps of all paths together: patience, against paths that are cut short.
_CRUDE_BUDGET, _TILTED_BUDGET = 2**30, 2**33  # a tilted path has to run all the way down to ruin
_PATH_STEPS = 2**13, 2**20  # the least and the most that one path is allowed of them
_MORE_SAMPLES = 10  # the factor that a warning suggests


class Simulation(Method):
    """A method that averages over independent samples, and whose error is a standard error."""

    key: Any
    samples: int = eqx.field(static=True, default=100_000)

    _simulates: ClassVar[bool] = True

    def _prepare(self) -> None:
        name = type(self).__name__
        object.__setattr__(self, "key", as_key(f"{name}: key", self.key))
        object.__setattr__(self, "samples", as_count(f"{name}: samples", self.samples, most=MAX_COUNT))

    def _estimate(self, request: Request) -> Estimate:
        return self._simulate(*without_gradient(*request[:3]))

    def _simulate(self, structure: Structure, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        raise NotImplementedError

    def _with_more_samples(self) -> str:
        return written(type(self).__name__, min(_MORE_SAMPLES * self.samples, MAX_COUNT))

    def _steps(self, structure: Structure, rate: Any, horizon: Any, budget: int) -> jax.Array:
        """The steps allowed to a path. With no horizon they come out of a budget for all the paths."""
        if horizon is not None:
            return steps_within(structure, rate, horizon, self.samples)
        steps = min(max(budget // self.samples, _PATH_STEPS[0]), _PATH_STEPS[1])
        return jnp.where(structure.valid & ~structure.certain_ruin(), steps, 0)


class MonteCarlo(Simulation):
    """The share of simulated paths that are ruined, for every model.

    The standard error is √(p(1 − p)/n) with two ruins and two survivals added, so it is never 0. With no
    horizon, a `CramerLundberg` model with a constant premium draws its maximal aggregate loss whole. Any
    other is followed until a bound on the later ruin of the survivors is a tenth of the standard error, and
    that bound is part of the error. The result is not `ok` if it stayed large, or if no path was ruined.
    It refuses to be differentiated.

    Attributes:
        key: A key from `jax.random.key`.
        samples: The number of paths.
    """

    _scope: ClassVar[Scope] = SCOPE

    def _advice(self, structure: Structure, horizon: Any) -> str:
        if has_ladder(structure, horizon):
            conditional = written("ConditionalMonteCarlo", self.samples)
            return f"No path was ruined. {for_rare_ruin(structure, horizon, self.samples, conditional)}"
        other = self._with_more_samples() if AUTO._objection(structure, horizon) else "method=methods.Auto()"
        rare = for_rare_ruin(structure, horizon, self.samples, other)
        return (
            "Either no path was ruined, or some could not be followed to their end. "
            f"{rare}{for_lost_paths(structure, horizon)}"
        )

    def _check(self, structure: Structure, u: Any, horizon: Any) -> None:
        if has_ladder(structure, horizon):
            check_ladder(structure, self.samples)
        check_workload(structure, horizon, self.samples)

    def _simulate(self, structure: Structure, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        if has_ladder(structure, horizon):
            return Ladder(structure, Batches(self.key, self.samples, device_width())).counted(u)
        engine = engine_for(structure, horizon)
        steps = self._steps(structure, engine.rate, horizon, _CRUDE_BUDGET)
        if horizon is None:
            return crude.ultimate(engine, self.key, self.samples, u, steps)
        return crude.within_horizon(engine, self.key, self.samples, u, horizon, steps)


class ImportanceSampling(Simulation):
    """Simulation of rare ruin, for claims with a light tail and no business plan or regimes.

    Claims are tilted by exp(γY) and come faster, at the rate λM(γ), so that nearly every path is ruined, and
    the estimate is the mean of their likelihood ratios. γ is the local adjustment coefficient, smoothed where
    a rule changes quickly, and raised to that of the cheapest path within a short horizon. The relative error
    hardly grows as ψ falls, and `log_ruin_probability` goes on past underflow. The result is not `ok` if it
    rests on fewer than 30 paths in effect. It refuses to be differentiated.

    Attributes:
        key: A key from `jax.random.key`.
        samples: The number of paths, for each capital and horizon.
    """

    _scope: ClassVar[Scope] = WITH_CLAIMS

    def _advice(self, structure: Structure, horizon: Any) -> str:
        return (
            "Either a few paths carry all the weight, or some could not be followed to their end. "
            f"Pass {self._with_more_samples()}.{for_lost_paths(structure, horizon)}"
        )

    def _check(self, structure: Structure, u: Any, horizon: Any) -> None:
        other = "ConditionalMonteCarlo" if has_ladder(structure, horizon) else "MonteCarlo"
        require_light_tail(structure.claims, "ImportanceSampling", f"Pass {written(other, self.samples)}")
        check_workload(structure, horizon, self.samples)

    def _simulate(self, structure: Structure, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        dynamics, limit = dynamics_of(structure), structure.claims._mgf_limit()
        steps = self._steps(structure, dynamics.waits.rate, horizon, _TILTED_BUDGET)
        found = tilted_estimate(dynamics, limit, self.key, self.samples, u, horizon, steps * (limit > 0))
        return found._replace(value=nan_unless(limit > 0, found.value))
