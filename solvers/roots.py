"""Roots, generalised inverses and fixed points, all differentiated by the implicit function theorem.

One search serves every rising function on (0, ∞). It takes a secant or a Newton step while that stays in the
bracket and keeps shrinking, and otherwise bisects, or strides outwards until there is a bracket. The
safeguards are those of Brent (1973), Algorithms for Minimization without Derivatives, chapter 4.

Those safeguards are slow to compile. `descend` and `bisect` serve the inner loops that need none.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.solvers import linear
from jaxruin.solvers.autodiff.tangents import frozen, implicit
from jaxruin.solvers.estimate import Estimate, either
from jaxruin.solvers.host import on_host, xp
from jaxruin.solvers.special.elementary import float_limits
from jaxruin.solvers.stencil import Aim, aim_from, around

_MOST_STEPS = 200  # enough to stride across all floats (40) and then bisect to the last bit (60), twice over
_FIRST_STRIDE = 1.1  # a guess is usually close, and the first secant should be too
_LONGEST_STRIDE = 1e8
_LONGEST_AIM = 1e3  # a relative step beyond which a straight line is not trusted
_NEARBY = 1e-2  # the relative distance within which a secant's slope stands for the derivative
_CLEAR_SIGNAL = 3.0  # a rise of so many times its error gives a slope that is good enough for an error bar
_NEWTON_RTOL = 0.6  # a power of eps: the last step doubles the digits, so a little over half is enough
_TIE = 8  # roundings by which a flat stretch may miss a level and still count as reaching it
_MOST_ITERATES = 3000  # of a fixed point: a contraction by 1% a step reaches rounding in about so many

Function = Callable[[jax.Array], jax.Array]


class _Point(NamedTuple):
    x: jax.Array
    found: Estimate
    tangent: jax.Array | None  # x · f′(x), for Newton's method
    local: Aim | None = None  # from a stencil round x

    def settles(self, rtol: float) -> Any:
        """Whether its stencil gives the root, to `rtol` or as nearly as the function's error allows."""
        local = self.local
        return local is not None and local.miss < rtol + self.found.error / local.slope


class _Search(NamedTuple):
    """The last two points, and what was known before the last.

    Each value is stored before anything is decided from it. XLA may otherwise compute it afresh for each use,
    which costs time, and near the root gives decisions that contradict each other.
    """

    now: _Point
    last: _Point
    last_move: jax.Array
    low: jax.Array
    high: jax.Array
    high_value: jax.Array  # NaN until a value above 0 has been seen
    slope: jax.Array  # of the latest secant that rose clearly above its error
    signal: jax.Array  # that rise over that error
    steps: jax.Array

    def absorbed(self) -> "_Search":
        """The state with the last point added to the bracket and to the slope."""
        (x, found, tangent, _), last = self.now, self.last
        least = 0.0 if tangent is None else -_TIE * float_limits().eps
        below, above = found.value <= least, found.value > least
        rise = found.value - last.found.value
        signal = xp.minimum(rise * xp.sign(x - last.x) / (found.error + last.found.error), _CLEAR_SIGNAL)
        clearer = xp.isfinite(rise) & (signal >= self.signal)
        return self._replace(
            low=xp.where(below, x, self.low),
            high=xp.where(above, x, self.high),
            high_value=xp.where(above, found.value, self.high_value),
            slope=xp.where(clearer, rise / (x - last.x), self.slope),
            signal=xp.where(clearer, signal, self.signal),
        )

    def aim(self) -> jax.Array:
        """The zero of the secant, or of the tangent on a logarithmic axis; NaN if there is no sound one."""
        (x, found, tangent, _), last = self.now, self.last
        if tangent is not None:
            return xp.where((tangent > 0) & (tangent < np.inf), x * xp.exp(-found.value / tangent), np.nan)
        rise = found.value - last.found.value
        zero = x - found.value * ((x - last.x) / rise)
        aim = xp.where(xp.isfinite(rise) & self._brackets(zero), zero, np.nan)
        local = self.now.local
        return aim if local is None else xp.where(self._brackets(local.x), local.x, aim)

    def _brackets(self, x: jax.Array) -> jax.Array:
        return (x >= self.low) & (x <= self.high) & (x > 0)

    def middle(self) -> jax.Array:
        low, high = self.low, self.high
        return xp.where(high > 2 * low, xp.sqrt(low) * xp.sqrt(high), low + (high - low) / 2)

    def converged(self, rtol: float, atol: float) -> jax.Array:
        """A short step proves convergence, if its slope is local and is not that of a near jump."""
        x, value, aim = self.now.x, self.now.found.value, self.aim()
        if self.now.tangent is None:
            short = (_move(aim, x) <= rtol) & (_move(x, self.last.x) < _NEARBY)
            return (value == 0) | short | self.now.settles(rtol)
        return (xp.abs(aim - x) < atol) | (_move(aim, x) <= rtol) & (xp.abs(value) ** 3 < rtol**2)

    def squeezed(self, rtol: float, atol: float) -> jax.Array:
        """Whether the bracket has closed. Newton's search closes it to the last bit, to locate a jump."""
        low, high, middle = self.low, self.high, self.middle()
        if self.now.tangent is None:
            return high - low <= rtol * low
        return (high - low < atol) | (low > 0) & (high < np.inf) & ((middle <= low) | (middle >= high))

    def trial(self) -> jax.Array:
        """Where to look next."""
        x, aim = self.now.x, self.aim()
        bracketed = (self.low > 0) & (self.high < np.inf)
        stride = xp.minimum((2 + _move(x, self.last.x)) ** 2, _LONGEST_STRIDE)
        stride = xp.where(self.steps == 1, _FIRST_STRIDE, stride)
        outward = xp.clip(xp.where(x >= self.high, x / stride, x * stride), *_extremes())
        longest = xp.where(bracketed & (self.steps > 3), self.last_move / 2, _LONGEST_AIM)
        trusted = (_move(aim, x) < longest) & (aim > self.low) & (aim < self.high)
        return xp.where(
            self.steps == 0, x, xp.where(trusted, aim, xp.where(bracketed, self.middle(), outward))
        )


def _move(a: jax.Array, b: jax.Array) -> jax.Array:
    return xp.abs(a - b) / xp.minimum(a, b)


def _extremes() -> tuple[float, float]:
    """The range of a search, which leaves a function some room to scale its argument."""
    return 16 * float(float_limits().tiny), float(float_limits().max) / 16


def _search(
    evaluate: Callable[[jax.Array], _Point],
    guess: jax.Array,
    low: Any,
    high: Any,
    rtol: float,
    atol: float,
    *,
    newton: bool,
    stencil: bool = False,
) -> _Search:
    """The final state of a search at each element. `evaluate` is called at one place, and compiles once."""

    def searching(state: _Search) -> jax.Array:
        state, (least, most) = state.absorbed(), _extremes()
        alive = (state.now.x > 0) & (state.now.x < np.inf) & (state.high > least) & (state.low < most)
        alive &= (state.steps == 0) | ~xp.isnan(state.now.found.value)
        found = (state.steps > 0) & (state.converged(rtol, atol) | state.squeezed(rtol, atol))
        return alive & ~found & (state.steps < _MOST_STEPS)

    def step(state: _Search) -> _Search:
        new = state.absorbed()
        moved = _move(state.now.x, state.last.x)
        new = new._replace(now=evaluate(new.trial()), last=state.now, last_move=moved, steps=state.steps + 1)
        return either(searching(state), new, state) if guess.ndim else new

    # Built from the guess, so that the carry varies over the same devices as the result under shard_map.
    zero = xp.zeros_like(guess)
    nan = zero + np.nan
    blank = _Point(
        nan,
        Estimate(nan, nan, zero > 0, None),
        nan if newton else None,
        Aim(nan, nan, nan) if stencil else None,
    )
    first = blank._replace(x=xp.where(guess >= high, high / 2, guess))
    start = _Search(first, blank, nan, zero + low, zero + high, nan, 1 / guess, zero, zero.astype(int))
    return xp.while_loop(lambda state: searching(state).any(), step, start).absorbed()


def positive_root(
    function: Callable[[jax.Array], Estimate],
    guess: Any,
    *,
    below: Any = np.inf,
    rtol: float = 0.0,
    stencil: bool = False,
) -> Estimate:
    """The x in (0, below) where a rising scalar `function` crosses zero, or NaN, by the secant method.

    `function` may be infinite away from the root. The root's error is the function's own over its slope, plus
    the last step, and its `ok` is the function's there. Derivatives of any order work in both modes.

    A smooth function that takes a vector for the cost of a number is best asked for a `stencil` of points.
    """
    guess, below = xp.stop_gradient((xp.asarray(guess, float), xp.asarray(below, float)))

    def as_arrays(x: jax.Array) -> list[jax.Array]:
        x = around(x) if stencil else x
        value, error, ok = function(x)[:3]
        return [value, xp.zeros_like(x) + error, (x == x) & ok]

    if on_host():
        return _secant(as_arrays, guess, below, rtol, stencil)
    # Tracing brings out the values that the function closes over, in which the root has its derivatives.
    traced = jax.make_jaxpr(as_arrays)(guess)
    fixed, jaxpr = frozen(traced.consts), traced.jaxpr
    found = _secant(lambda x: jax.core.eval_jaxpr(jaxpr, fixed, x), guess, below, rtol, stencil)
    root = implicit(
        lambda captured, x: jax.core.eval_jaxpr(jaxpr, captured, x)[0].ravel()[0], traced.consts, found.value
    )
    return found._replace(value=root)


def _secant(
    function: Callable[[jax.Array], list[Any]], guess: jax.Array, below: jax.Array, rtol: float, stencil: bool
) -> Estimate:
    def evaluate(x: jax.Array) -> _Point:
        value, error, ok = function(x)
        if not stencil:
            return _Point(x, Estimate(value, error, ok, None), None)
        local = aim_from(x, value)
        among = local.miss < np.inf  # the root then rests on all the points
        found = Estimate(
            value[0], xp.where(among, error.max(), error[0]), xp.where(among, ok.all(), ok[0]), None
        )
        return _Point(x, found, None, local)

    rounding = 4 * float(float_limits().eps)
    rtol = max(rtol, rounding)
    end = _search(evaluate, guess, 0.0, below, rtol, 0.0, newton=False, stencil=stencil)
    x, found, converged = end.now.x, end.now.found, end.converged(2 * rtol, 0.0)
    crossed = end.squeezed(2 * rtol, 0.0) & xp.isfinite(end.high_value)  # and not on the limit or a pole
    root = xp.where(converged | crossed, xp.where(_move(end.aim(), x) <= 2 * rtol, end.aim(), x), np.nan)
    error = found.error / end.slope + xp.where(converged, xp.abs(root - x), end.high - end.low) + rounding * x
    if (local := end.now.local) is not None:
        read_off = local.x, local.x * (found.error / local.slope + local.miss + rounding)
        root, error = either(end.now.settles(2 * rtol), read_off, (root, error))
    return Estimate(root, error, found.ok & ~xp.isnan(root))


def crossing(
    function: Function, guess: jax.Array, *, low: float = 0.0, atol: float = 0.0
) -> tuple[jax.Array, jax.Array]:
    """The least x ≥ low where a rising elementwise `function` reaches 0, by Newton's method.

    The function may jump or be flat, and NaN counts as above 0. The result has no derivative.

    Returns:
        That x, to rounding or to `atol`, and whether the function passes 0 there with a positive slope.
    """

    def evaluate(x: jax.Array) -> _Point:
        value, tangent = frozen(jax.jvp(function, (x,), (x,)))
        return _Point(x, Estimate(jnp.where(jnp.isnan(value), jnp.inf, value), 0 * x, x == x, None), tangent)

    rtol, (least, most) = float(float_limits().eps) ** _NEWTON_RTOL, _extremes()
    end = _search(evaluate, frozen(guess), low, np.inf, rtol, atol, newton=True)
    smooth = end.converged(rtol, atol)
    x = jnp.where(smooth, end.aim(), jnp.where(end.squeezed(rtol, atol), end.high, jnp.nan))
    return jnp.where(end.high <= least, 0.0, jnp.where(end.low >= most, jnp.inf, x)), smooth


def descend(function: Function, start: jax.Array, atol: float) -> jax.Array:
    """The root of a rising function that is nearly convex in log x, by Newton's method from an upper bound.

    It stops after a step below `atol`. The caller must keep derivatives out of `function` and `start`.
    """

    def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        x, _, steps = state
        value, tangent = jax.jvp(function, (x,), (x,))
        new = x * jnp.exp(-value / tangent)
        return new, jnp.abs(new - x), steps + 1

    def moving(state: tuple[jax.Array, ...]) -> jax.Array:
        x, move, steps = state
        return (move > atol + _TIE * float_limits().eps * x) & (steps < _MOST_STEPS)

    first: tuple[jax.Array, ...] = start, start + np.inf, 0 * start
    return lax.while_loop(moving, step, first)[0]


def bisect(passed: Function, ends: jax.Array) -> jax.Array:
    """Where a test turns true between two ends, by one halving for each bit."""

    def halve(_: int, ends: jax.Array) -> jax.Array:
        beyond = passed(middle := ends.mean())
        return jnp.where(jnp.stack([~beyond, beyond]), middle, ends)

    return lax.fori_loop(0, float_limits().nmant, halve, ends).mean()


def least_reaching(
    function: Callable[[Any, jax.Array], jax.Array], parameters: Any, levels: jax.Array
) -> jax.Array:
    """The least x > 0 with function(parameters, x) ≥ level, for each positive finite level.

    The function acts on each element, is not negative and does not fall. Derivatives are zero at a jump.
    """
    fixed, fixed_levels = frozen((parameters, levels))
    x, smooth = crossing(lambda x: jnp.log(function(fixed, x) / fixed_levels), jnp.ones_like(fixed_levels))

    def gap(given: Any, y: jax.Array) -> jax.Array:
        parameters, levels, smooth = given
        return jnp.where(smooth, function(parameters, y) - levels, y)

    return jnp.where(smooth, implicit(gap, (parameters, levels, smooth), jnp.where(smooth, x, 1.0)), x)


def fixed_point(function: Function, guess: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The limit of the iterates of a contraction on positive vectors, and the sum of its errors."""
    noise = (4 + guess.size) * jnp.finfo(guess.dtype).eps

    def iterate(residual: Function, start: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            point, _, steps = state
            change = residual(point)
            return point + change, jnp.abs(change).sum(), steps + 1

        def moving(state: tuple[jax.Array, ...]) -> jax.Array:
            point, change, steps = state
            return (change > noise * point.sum()) & (steps < _MOST_ITERATES)

        first: tuple[jax.Array, ...] = (start, start.sum(), 0 * start.sum())
        point, change, steps = lax.while_loop(moving, step, first)
        # The steps left sum to change/(1 − ratio), and a ratio of 1 − 1/k takes over 10k steps to get here.
        return point, change * (1 + steps / 10) + noise

    def solve(linearised: Function, change: jax.Array) -> jax.Array:
        return linear.solve(jax.jacfwd(linearised)(change), change)

    return lax.custom_root(lambda x: function(x) - x, guess, iterate, solve, has_aux=True)
