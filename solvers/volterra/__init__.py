"""The Volterra equation of a surplus whose premium b depends on its level, for any claim law.

With time counted in claims, K the survival function of a claim, δ a force of discount and p a payoff,

    b(x) W′(x) = K(x) W(0) + ∫₀ˣ K(x − y) W′(y) dy + δ W(x) − p(x).

Without p, W is the scale function: Czarna, Pérez, Rolski and Yamazaki, "Fluctuation theory for
level-dependent Lévy risk processes" (arXiv:1712.00050). Each file builds on those above it:

    kernel_moments   K as a table that gives ∫ K(t) tᵏ dt over any interval. Nothing else sees the law.
    galerkin         The linear equations for W′ on one panel, given W′ on the earlier ones.
    step_control     The local error of a panel, and the width of the next.
    growth           Rough rates at which W grows, and the surplus below which ruin is certain.
    wide_panels      Panels that follow a present value alone, where W grows too fast to be followed.
    stepping         `march` solves panel after panel from 0, at two orders. It has no derivatives.
    derivatives      `replay` solves again on the panels of a march, so that JAX can differentiate.
    interior         `locate` evaluates the solutions inside their panels.
    solution         `solve` marches under ever stricter tolerances until the two orders agree.

Two questions call `solve`. Each says when a march may end, and how to get its answer from the panels:

    scale_function   ψ(u) = 1 − W(u)/W(∞), where δ and p are 0.
    present_value    V(u), the solution that grows no faster than p.

For ψ and a smooth K, the package `collocation` is tried first, and mostly spares the march.

Money is in units of about one claim, so that a length of 1 is the range of the kernel. A constant that is
called tuned trades panels against accuracy, unless it says otherwise.
"""
