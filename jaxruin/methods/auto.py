"""The default method, which picks a deterministic solver from the structure of the model."""

import importlib
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxruin.core.parameters import Range, argument
from jaxruin.methods.base import Estimate, Method
from jaxruin.models.base import Model

Route = Callable[[Model, jax.Array, jax.Array | None, float], Estimate | None]

_ROUTES = ("exact", "classical", "rules", "horizon", "renewal", "discrete")


class Auto(Method):
    """The best deterministic solver for the model, run until it meets a tolerance.

    Attributes:
        rtol: The tolerance.
    """

    rtol: float | None = eqx.field(static=True, default=None)

    def _prepare(self) -> None:
        if self.rtol is not None:
            object.__setattr__(
                self, "rtol", float(argument("Auto: rtol", self.rtol, Range(0.0, 1.0), ndim=0))
            )

    def _tolerance(self, horizon: jax.Array | None = None) -> float:
        if self.rtol is not None:
            return self.rtol
        return 1e-3 if jnp.result_type(float) == jnp.float32 else 1e-6 if horizon is None else 1e-5

    def _estimate_for_logarithm(self, model: Model, u: jax.Array, horizon: jax.Array | None) -> Estimate:
        return self._estimate(model, u, horizon, relative=True)

    def _estimate(
        self, model: Model, u: jax.Array, horizon: jax.Array | None, relative: bool = False
    ) -> Estimate:
        for name in _ROUTES:
            try:
                module = importlib.import_module(f"jaxruin.methods.routes.{name}")
            except ModuleNotFoundError:
                continue
            if (
                estimate := module.route(
                    model,
                    u,
                    horizon,
                    self._tolerance(horizon),
                    **({"relative": relative} if name == "classical" else {}),
                )
            ) is not None:
                return estimate
        raise TypeError(
            f"No deterministic solver answers this {type(model).__name__} model"
            f"{'' if horizon is None else ' within a horizon'}. "
            "Simulate it: pass method=methods.MonteCarlo(key=jax.random.key(0), samples=100_000)."
        )
