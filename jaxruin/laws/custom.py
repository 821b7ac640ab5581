"""Completing a user's law from its survival function."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp

from jaxruin.core.arrays import is_traced, nan_unless
from jaxruin.core.compiling import compiled
from jaxruin.core.parameters import EXTENDED_REAL, Condition, argument
from jaxruin.core.watching import watch
from jaxruin.laws import integrals, surveying
from jaxruin.solvers.autodiff.tangents import frozen
from jaxruin.solvers.special.elementary import float_limits, safe_log

UsersLaw: TypeAlias = Any
"""An instance of a user's subclass of `Law`, to which `complete` adds the attributes used here."""

Formula = Callable[[UsersLaw, jax.Array], Any]

_CLOSED_FORMS = ("mean", "moment", "stop_loss", "mgf", "sample")  # `_closed` lists those a user defines
_SLIGHT_EXCESS = 1e-6  # an sf this little above 1, and falling, is taken for rounding and keeps its slope
# `_falls` must refuse a cdf or a constant, and yet pass the rounding noise of an sf written as 1 − cdf.
_DIED_AWAY = 1e-12  # below this sf is not checked
_RISE_ROUNDINGS = 100  # by which it may rise between two amounts
_MOST_LEFT = 0.9  # the share of it that may remain at the largest amount


def _pointwise(function: Callable[[jax.Array], Any], x: Any) -> Any:
    """A function of one number on an array, so that it need not know how to broadcast."""
    values = jax.vmap(lambda x: jnp.reshape(jnp.asarray(function(x), float), ()))(jnp.ravel(x))
    return values.reshape(jnp.shape(x))


@compiled
def _guarded(law: UsersLaw, formula: Formula, x: jax.Array) -> jax.Array:
    """A formula for sf, kept in [0, 1] and with finite derivatives, at finite x ≥ 0.

    Where the formula is flat or overflows, that point alone is cut off from the derivatives of the law.
    """
    tiny = float(float_limits().tiny)  # less counts as 0, on a GPU too, which keeps subnormal numbers
    next_to_zero = tiny**0.25  # stands for 0, yet its cube and 1/cube are finite

    def number(law: UsersLaw, x: jax.Array) -> jax.Array:
        return jnp.reshape(jnp.asarray(formula(law, x), float), ())

    def one(x: jax.Array) -> jax.Array:
        y = jnp.where(x > 0, x, x + next_to_zero)
        plain, slope = frozen(jax.jvp(lambda y: number(law, y), (y,), (y,)))
        falling = (plain < 1) | (plain < 1 + _SLIGHT_EXCESS) & (slope < 0)
        live = jnp.isfinite(slope) & (plain >= tiny) & falling
        inputs = jax.tree.map(lambda a: jnp.where(live, a, frozen(a)) if is_traced(a) else a, (law, y))
        value = number(*inputs)
        exact = jnp.where((x > 0) | jnp.isnan(at_zero), plain, at_zero)
        clipped = jnp.where(exact >= tiny, jnp.minimum(exact, 1.0), 0.0)
        return clipped + jnp.where(live, value - frozen(value), 0.0)

    at_zero = frozen(number(law, jnp.zeros(())))
    return _pointwise(one, x)


@compiled
def _public_sf(law: UsersLaw, formula: Formula, x: jax.Array) -> jax.Array:
    inside = _guarded(law, formula, jnp.where((x < 0) | (x == jnp.inf), 1.0, x))
    value = jnp.where(x < 0, 1.0, jnp.where(x == jnp.inf, 0.0, inside))
    return nan_unless(_falls(law, formula) & ~jnp.isnan(x), value)


@compiled
def _falls(law: UsersLaw, formula: Formula) -> jax.Array:
    """Whether a formula looks like a survival function, until it has died away."""
    values = frozen(jnp.minimum(_pointwise(lambda x: formula(law, x), integrals.amounts()), 1.0))
    alive = jnp.cumsum(values < _DIED_AWAY) == 0
    steady = values[1:] <= values[:-1] + _RISE_ROUNDINGS * float_limits().eps
    level = values[-1] > _MOST_LEFT * values[0]
    return (values[0] > 0) & jnp.where(alive[:-1], steady, True).all() & ~level


@integrals.within_domain
def _closed_mgf(law: UsersLaw, r: jax.Array) -> jax.Array:
    """The user's mgf, whose formula may go on past a pole with values that no mgf has."""
    value = _pointwise(law.mgf, r)
    return jnp.where((r <= 0) | (value >= 1), value, jnp.inf)


class _FromSurvival:
    """The hooks that `complete` copies to a user's class."""

    def _conditions(self: UsersLaw) -> Iterator[Condition]:
        yield Condition(
            _falls(self, type(self)._formula),
            lambda: (
                f"for {self!r}, sf(x) = P(Y > x) must fall towards 0 as x rises from 0, but it rises, "
                "stays level or is NaN. Check the parameters, and use jnp.where outside the support."
            ),
        )

    def _sf(self: UsersLaw, x: jax.Array) -> jax.Array:
        return _guarded(self, type(self)._formula, jnp.asarray(x, float))

    def _log_pdf(self: UsersLaw, x: jax.Array) -> jax.Array:
        x = jnp.asarray(x, float)
        unit = frozen(jnp.where(x > 0, x, 1.0))  # a density may underflow before sf does
        return safe_log(-jax.jvp(self._sf, (x,), (unit,))[1]) - frozen(jnp.log(unit))

    def _landmarks(self: UsersLaw) -> jax.Array:
        return surveying.landmarks(self, self._declared_kinks())[0]

    def _tail_landmarks(self: UsersLaw) -> jax.Array:
        return jnp.zeros(0)

    def _atoms(self: UsersLaw) -> tuple[jax.Array, jax.Array]:
        return surveying.jumps(self, self.kinks())

    _quadrature = surveying.balanced_rule
    _layer = integrals.survival_integral

    def _mean(self: UsersLaw) -> jax.Array:
        return jnp.asarray(self.mean(), float) if "mean" in self._closed else self._stop_loss(jnp.zeros(()))

    def _moment(self: UsersLaw, k: Any) -> jax.Array:
        return jnp.asarray(self.moment(k), float) if "moment" in self._closed else integrals.moment(self, k)

    def _stop_loss(self: UsersLaw, x: jax.Array) -> jax.Array:
        if "stop_loss" in self._closed:
            return _pointwise(self.stop_loss, x)
        return integrals.survival_integral(self, x)

    def _mgf_limit(self: UsersLaw) -> jax.Array:
        return frozen(surveying.decay_rate(frozen(self)))

    def _mgf(self: UsersLaw, r: jax.Array) -> jax.Array:
        return _closed_mgf(self, r) if "mgf" in self._closed else integrals.mgf(self, r)

    def _mgf_remainder(self: UsersLaw, r: jax.Array) -> jax.Array:
        if "mgf" not in self._closed:
            return integrals.mgf_remainder(self, r)
        mean = self._mean()
        mild = jnp.abs(r) * mean < 0.1  # where the closed form would lose two digits or more
        far = jnp.where(mild, -1 / mean, r)
        closed = (self._mgf(far) - 1 - far * mean) / far**2
        return jnp.where(mild, integrals.mgf_remainder(self, jnp.where(mild, r, 0.0)), closed)

    def _sample(self: UsersLaw, key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        if "sample" in self._closed:
            return self.sample(key, shape)
        return self._at_hazard(jax.random.exponential(key, shape))


_HOOKS = {name: hook for name, hook in vars(_FromSurvival).items() if callable(hook) and name[1] != "_"}


def complete(cls: Any, base: Any) -> None:
    """Give a subclass of `base`, which is `Law`, all that follows from the `sf` that it defines."""
    if cls._sf not in (base._sf, _HOOKS["_sf"]) or cls._log_sf is not base._log_sf:
        raise TypeError(
            f"{cls.__name__} replaces sf in a built-in law, whose other formulas would then be wrong. "
            "Subclass Law itself, and hold the built-in law as a field."
        )
    cls._closed = tuple(name for name in _CLOSED_FORMS if getattr(cls, name) is not getattr(base, name))
    for name, hook in _HOOKS.items():
        if getattr(cls, name) is getattr(base, name):
            setattr(cls, name, hook)
    if not hasattr(cls.sf, "is_completed"):
        cls._formula = cls.sf
        cls.sf = _completed_sf(cls.sf)
    if not hasattr(cls.kinks, "is_completed"):
        cls._declared_kinks = _completed_kinks(cls.kinks)
        cls.kinks = _found_kinks if cls.kinks is base.kinks else cls._declared_kinks
    watch(cls, _formulas)


def _formulas(law: UsersLaw, x: jax.Array) -> list[Any]:
    """A call of each method that the user wrote, whose trace shows all that they read."""
    found = [law._formula(x), law._declared_kinks()]
    for name in law._closed:
        arguments = {"mean": (), "moment": (2.0,)}.get(name, (x,))
        with contextlib.suppress(Exception):  # a closed form may refuse this call, and serve others
            found.append(
                law.sample(jax.random.key(0), ()) if name == "sample" else getattr(law, name)(*arguments)
            )
    return found


def _completed(method: Any) -> Any:
    method.is_completed = True
    return method


def _completed_sf(formula: Formula) -> Formula:
    @functools.wraps(formula)
    def sf(self: UsersLaw, x: Any) -> jax.Array:
        return _public_sf(self, formula, argument("x", x, EXTENDED_REAL))

    return _completed(sf)


def _completed_kinks(declared: Callable[[UsersLaw], Any]) -> Callable[[UsersLaw], jax.Array]:
    @functools.wraps(declared)
    def kinks(self: UsersLaw) -> jax.Array:
        return jnp.ravel(jnp.asarray(declared(self), float))

    return _completed(kinks)


@_completed
def _found_kinks(self: UsersLaw) -> jax.Array:
    """The first kinks and jumps that a search finds, padded with infinity."""
    return surveying.landmarks(self, jnp.zeros(0))[1]
