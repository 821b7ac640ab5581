"""ψ under a premium rule for a smooth claim law, in a fixed number of panels.

The march of `solvers.volterra` answers any model, but it takes a step for each trial of each panel, and needs
a large table of moments. Where K is smooth above 0, a dozen panels of high order mostly do, and quadrature
gives their equations. Each file builds on those above it:

    tails    K and its integral π, as a table that is quick to read. Nothing else sees the law.
    scheme   W′ on given panels.
    bounds   What each panel adds to the error of ψ.
    meshes   A first guess at the panels, and better ones from their errors.
    ruin     ψ with a bound on its error. Where that is too large, the caller turns to the march.
"""
