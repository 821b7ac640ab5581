"""Ways to compute the probability of ruin."""

from jaxruin._index import export

export(
    globals(),
    {
        "methods.auto": "Auto",
        "methods.lattice": "Panjer PollaczekKhinchine",
        "methods.laplace": "Laplace",
        "methods.mixtures": "ErlangMixture NegativeBinomialMixture",
        "methods.conditional": "ConditionalMonteCarlo",
        "methods.monte_carlo": "MonteCarlo ImportanceSampling",
    },
)
