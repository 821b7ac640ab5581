"""Any expected penalty or payoff up to ruin, under terms that change with time, surplus and regime.

`solvers.backward` gives the equation and its kernels. Each file here builds on those above it:

    rewards       What is added up along a path: penalties, payoffs, dividends and injections.
    problem       A model and a reward in the one form that the rest reads.
    coefficients  The terms at any points, and at the nodes of a mesh.
    breaks        Where the terms jump or kink.
    ripples       A bound on the waves from claims on a lattice, which no comparison of meshes shows.
    exponent      A rough picture of ψ, for the leaks of wide panels, which none shows either.
    domain        How high the surplus can get, and whether ruin is certain.
    scheme        One solution on given meshes.
    setting       All of the above for one problem, and its meshes at each effort.
    rounds        The error, and the search for meshes that meet a tolerance at one effort.
    refinement    The efforts in turn, and derivatives.
    gradient      A value and its gradient in stages, for an optimiser on the host.
    horizons      Any capitals and horizons, in groups that share a march.
    scope         Which models are covered, and the messages for the others.
    ruin          ψ, as a solver that `Auto` may choose.
    quantities    The other answers.
"""
