"""The forcing term of any penalty, by nested Gauss quadrature over the claim and the surplus that it strikes.

Panels end wherever the penalty changes branch. Integrals stop at a far amount. Under a power tail the last
panels contribute a geometric series, whose rest is summed as in Aitken's extrapolation.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxruin.laws.dickson_hipp import NEGLIGIBLE_EXPONENT, far_factor
from jaxruin.methods.gerber_shiu.equation import Contour, Equation, Forcing, Numerator, Origin, sloped_sf
from jaxruin.solvers.autodiff.branches import crossings, switches
from jaxruin.solvers.autodiff.constants import constant
from jaxruin.solvers.devices import over_rows
from jaxruin.solvers.laplace.inversion import Window
from jaxruin.solvers.quadrature.gauss import Quadrature, atoms, gauss_panels, graded_edges
from jaxruin.solvers.special.elementary import float_limits

_BLOCK = 64  # claims at a time, which bounds the memory
_LAST_PANELS = 4.0 ** np.arange(-3, 1)  # of the far amount: three terms give a ratio and a check on it
_DIVERGENT = 1 - 1e-4  # a ratio of those terms which rounding in float32 cannot tell from 1
_FAR_BEYOND = 1e4  # times the last edge at least, so that the last panels lie well in the tail
_MISMATCH_MARGIN = 3  # on the difference of two rules for one total, as the error of either
_TINY = 1e-12  # of a claim: a surplus that stands for 0, at which the penalty may be singular
_TIE = 0.7  # a power of eps: far above the rounding of a corner, yet too near for a smooth penalty to change

# Graded panels: the least edge, as a share of the scale at hand, and their number. Fewer are cheaper, but
# lose digits once one edge is more than about 4 times the last.
_BODY = 1e-5, 12  # for the integrals over the half-line, up to ...
_BODY_END = 7.3  # ... this many typical amounts, not round, so that its edges are not a window's
_LARGE_CLAIMS = 1e-2, 30
_LARGE_SURPLUSES, _SHORTEST = (0.03, 14), 1e-3  # over a length of at least that share of the last edge
_DEFICITS = 1e-3, 10
_MESH = 1e-9, 96  # in the search for changes of branch, which misses two that fall between the same edges


class Penalty(Forcing):
    """w(x) = E[penalty(x, Y − x); Y > x]. `continuation` scales the last panel to sum the rest."""

    function: Callable[..., Any]
    continuation: Any = 1.0
    total: Any = 0.0
    size: Any = 0.0
    first: Any = 0.0
    error: Any = 0.0

    coarsening: ClassVar[int] = 4  # since its cost is quadratic in the grid
    by_nodes: ClassVar[bool] = True

    @classmethod
    def of(cls, function: Callable[..., Any], equation: Equation) -> "Penalty":
        """The forcing, with its integrals over the whole half-line."""
        plain, phi, scale = cls(function), equation.phi, equation.scales.money
        edges = _graded(_BODY, scale, _BODY_END * scale)
        last = _far(edges, scale) * constant(_LAST_PANELS)

        def sums(measure: Quadrature, claims: Quadrature) -> jax.Array:
            terms = measure.masses * jnp.exp(-phi * measure.points)
            panels = (claims.points[:, None] > last[:-1]) & (claims.points[:, None] <= last[1:])
            return jnp.concatenate([jnp.stack([terms.sum(), jnp.abs(terms).sum()]), terms.sum(1) @ panels])

        total, size, *series = plain.accumulate(sums, equation, edges)
        early, late = (b / jnp.where(a == 0, 1, a) for a, b in (series[:2], series[1:]))
        negligible = jnp.abs(series[2]) <= jnp.finfo(size.dtype).eps ** 2 * size
        diverges = ~negligible & (late > _DIVERGENT)
        continuation = 1 / (1 - jnp.where(negligible | diverges, 0, late))
        rest = jnp.where(
            diverges, jnp.where(series[2] > 0, jnp.inf, -jnp.inf), series[2] * (continuation - 1)
        )
        error = jnp.where(negligible | diverges, 0, jnp.abs(series[2] * (late - early)) * continuation**3)
        claims = plain._claims(equation, edges)
        first = (claims.masses * plain.at(jnp.zeros_like(claims.points), claims.points)).sum()
        return cls(function, continuation, total + rest, size + jnp.abs(rest), first, error)

    def origin(self, equation: Equation) -> Origin:
        return Origin(self.total, self.first, self.size, self.error)

    def numerator(self, contour: Contour) -> Numerator:
        window, phi, scale = contour.window, contour.equation.phi, contour.equation.scales.money
        edges = window.edges(scale)
        breaks = self._breaks(_mesh(edges, scale), window)

        def transforms(measure: Quadrature, claims: Quadrature) -> tuple[jax.Array, jax.Array, jax.Array]:
            x, weights, log_scale = (part.ravel() for part in measure)
            capped = jnp.minimum(x, window.reach)
            measure = Quadrature(capped, weights, log_scale - phi * (x - capped))
            total = (measure.masses * jnp.exp(-phi * capped)).sum()
            if contour.level is not None:  # what lies beyond would drown the rest of the transform
                measure = measure.times(~contour.level | (x < window.reach))
            falls = jax.vmap(lambda x: self._fall(x, claims))(breaks) if breaks.size else breaks
            return total, window.transform(measure, contour.sigma), falls

        total, transform, falls = self.accumulate(transforms, contour.equation, edges)
        # The total was also found on other panels, which shows what the quadrature is worth.
        mismatch = _MISMATCH_MARGIN * jnp.abs(total - self.total) / jnp.where(self.size > 0, self.size, 1)
        height = self.at(jnp.atleast_1d(window.top), _MESH[0] * jnp.atleast_1d(window.top))[0]
        steps = [(jnp.where(jnp.isfinite(height), height, 0), contour.claims)]
        drops = atoms(breaks, falls) if breaks.size else None
        own = None if contour.level is None else transform + self.first * _gridding_error(contour, edges)
        return Numerator(total - transform, mismatch, steps, drops, own)

    def at_zero(self, equation: Equation) -> jax.Array:
        return self.first

    def near_zero(self, equation: Equation, u: jax.Array) -> jax.Array:
        scale = equation.scales.money
        # The penalty for the least claims is charged on sf itself, as the density may have a pole there.
        least = self._scalar(*jnp.full(2, _TINY * scale))
        least = lax.stop_gradient(jnp.where(jnp.isfinite(least), least, 0))

        def rest(x: jax.Array) -> jax.Array:
            claims = self._continued(equation, jnp.append(0.0, x + _graded(_BODY, scale, _BODY_END * scale)))
            above = claims.points > x
            charged = self.at(jnp.full_like(claims.points, x), jnp.where(above, claims.points - x, scale))
            return jnp.where(above, claims.masses * (charged - least), 0).sum()

        return least * sloped_sf(equation.claims, u) + over_rows(rest, u)

    def _continued(self, equation: Equation, edges: jax.Array) -> Quadrature:
        """The claims, with a last panel that stands for all the rest."""
        claims = self._claims(equation, edges)
        last = claims.points > _far(edges, equation.scales.money) * _LAST_PANELS[-2]
        return claims.times(jnp.where(last, self.continuation, 1))

    def _breaks(self, mesh: jax.Array, window: Window) -> jax.Array:
        """Distinct surpluses in the window at which a change of branch may make w jump, padded with 0."""
        corners = self._corners(mesh)
        if not corners.size:
            return corners
        points = jnp.sort(jnp.append(corners, window.top))
        distinct = jnp.diff(points, prepend=0.0) > 2 * _tie() * points
        return jnp.where(distinct & (points < window.reach), points, 0)

    def _fall(self, x: jax.Array, claims: Quadrature) -> jax.Array:
        """By how much a change of branch at x lowers w, for some claims."""
        x, claims = lax.stop_gradient((x, claims))
        sides = jnp.broadcast_to(x, claims.points.shape) * (1 + _tie() * np.array([[-1.0], [1.0]]))
        left, right = jax.vmap(self.at)(sides, claims.points - sides)
        counted = (x > 0) & (claims.points > sides[1]) & jnp.isfinite(left - right)
        return lax.stop_gradient(jnp.where(counted, claims.masses * (left - right), 0).sum())

    def _corners(self, mesh: jax.Array) -> jax.Array:
        """The surpluses at which the penalty for a small deficit changes branch."""
        return crossings(lambda x: switches(self._scalar, x, mesh[1]), mesh)

    def accumulate(
        self, functional: Callable[[Quadrature, Quadrature], Any], equation: Equation, edges: jax.Array
    ) -> Any:
        """The sum of a linear `functional` of w(x) dx, given a row for each of some claims, and those claims.

        Whatever it integrates must be smooth between `edges`, and no more than discounting beyond them.
        """
        claims = self._continued(equation, edges)
        padding = (0, -claims.points.size % _BLOCK)
        padded = claims._replace(points=jnp.pad(claims.points, padding, mode="edge"))
        padded = padded._replace(
            weights=jnp.pad(claims.weights, padding), log_scale=jnp.pad(claims.log_scale, padding)
        )

        def one_block(block: Quadrature) -> Any:
            x, weights = jax.vmap(lambda claim: self._surpluses(claim, equation, edges))(block.points)
            unit = lax.stop_gradient(block.points)  # or a product of three large amounts overflows float32
            shares, log_scale = block.weights / unit, block.log_scale + jnp.log(unit)
            measure = Quadrature(x, weights * shares[:, None], log_scale[:, None] + 0 * x)
            return functional(measure, block)

        parts = over_rows(
            jax.checkpoint(one_block), jax.tree.map(lambda part: part.reshape(-1, _BLOCK), padded)
        )
        return jax.tree.map(lambda part: part.sum(0), parts)

    def _scalar(self, before: jax.Array, deficit: jax.Array) -> jax.Array:
        return jnp.asarray(self.function(before, deficit), float).reshape(())

    def at(self, before: jax.Array, deficit: jax.Array) -> jax.Array:
        """The penalty along two vectors."""
        return jax.vmap(self._scalar)(before, deficit)

    def _claims(self, equation: Equation, edges: jax.Array) -> Quadrature:
        """The claim law, on panels between which the inner integral is smooth."""
        scale, far = equation.scales.money, _far(edges, equation.scales.money)
        mesh = _mesh(edges, scale)
        corners = self._corners(mesh)
        turns = jax.vmap(lambda x: x + crossings(lambda deficit: switches(self._scalar, x, deficit), mesh))
        beyond = edges[-1] + _graded(_LARGE_CLAIMS, jnp.minimum(scale, edges[-1]), far * _LAST_PANELS[0] / 4)
        slanted = turns(jnp.concatenate([edges, corners])).ravel()
        cuts = [edges, corners, slanted, beyond[1:], far * constant(_LAST_PANELS)]
        claims = equation.claims._quadrature(jnp.sort(jnp.minimum(jnp.concatenate(cuts), far)))
        # A penalty may overflow or be singular at amounts that no claim reaches.
        real = (
            (claims.points > 0) & (jnp.exp(claims.log_scale) >= float_limits().tiny) & (claims.weights != 0)
        )
        weights, log_scale = (jnp.where(real, part, 0) for part in claims[1:])
        return Quadrature(jnp.where(real, claims.points, scale), weights, log_scale)

    def _surpluses(
        self, claim: jax.Array, equation: Equation, edges: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Nodes x in (0, claim), and weights times penalty(x, claim − x)."""
        size, reach, scale = lax.stop_gradient(claim), edges[-1], equation.scales.money
        longest = NEGLIGIBLE_EXPONENT / lax.stop_gradient(equation.phi)
        length = jnp.clip(size / 2 - reach, _SHORTEST * reach, longest)
        beyond = reach + _graded(_LARGE_SURPLUSES, jnp.minimum(length, reach), length)
        deficits = _graded(_DEFICITS, jnp.minimum(scale, size), size / 2)
        cuts = jnp.sort(jnp.minimum(jnp.concatenate([edges, beyond[1:], claim - deficits]), claim))
        inside = jnp.clip(cuts, _TINY * size, size * (1 - 4 * jnp.finfo(size.dtype).eps))
        turns = crossings(lambda x: switches(self._scalar, x, claim - x), inside)
        x, weights = (part.ravel() for part in gauss_panels(jnp.sort(jnp.concatenate([cuts, turns]))))
        empty = (weights == 0) | (x >= claim)
        x = jnp.where(empty, size / 2, x)
        return x, jnp.where(empty, 0, weights) * self.at(x, claim - x)


def _gridding_error(contour: Contour, edges: jax.Array) -> jax.Array:
    """The transform of 1, less what gridding makes of it. On a short window, w has nearly the same error."""
    x, weights = (part.ravel() for part in gauss_panels(edges))
    return 1 / contour.s - contour.window.transform(atoms(x, weights), contour.sigma)


def _graded(grading: tuple[float, int], scale: jax.Array, end: jax.Array) -> jax.Array:
    return graded_edges(grading[0] * scale, end, grading[1])


def _tie() -> float:
    """The relative distance within which two amounts count as one."""
    return float(float_limits().eps) ** _TIE


def _mesh(edges: jax.Array, scale: jax.Array) -> jax.Array:
    """Amounts between which to look for changes of branch."""
    return _graded(_MESH, scale, _far(edges, scale))


def _far(edges: jax.Array, scale: jax.Array) -> jax.Array:
    return jnp.maximum(far_factor() * scale, _FAR_BEYOND * edges[-1])
