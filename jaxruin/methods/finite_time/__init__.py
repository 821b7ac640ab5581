"""ψ(u, T) for compound Poisson claims and a constant premium, with or without a Brownian term.

The method is double Laplace inversion, derived in `solvers.laplace.double_inversion`.

    plan       What all capitals share at one horizon: the contour in z, and the scales and spans of the law.
    tilting    Contours on which a small ψ keeps its digits in float32.
    grids      The Laplace exponent κ along a contour, for any law.
    contours   One window of capitals from two such contours, and the errors the inversion cannot see.
    lattice    The same for claims on a lattice, where the contours close and the kinks of ψ are exact.
    ruin       The solver, which takes each row of capitals through these until its tolerance is met.
"""

from jaxruin.methods.finite_time.ruin import SOLVER

__all__ = ["SOLVER"]
