"""Ruin theory in JAX."""

from jaxruin._index import export

__version__ = "0.1.0"

export(
    globals(),
    {
        "core.results": "Solution AccuracyWarning",
        "laws": "Law Exponential Gamma Erlang Weibull Lognormal Lomax Pareto Burr LogGamma BenktanderI BenktanderII HalfNormal Uniform Deterministic InverseGaussian GeneralizedPareto Empirical Mixture Spliced Limited Excess Scaled",
        "laws.phases": "HyperExponential ErlangMixture Coxian PhaseType",
        "laws.counts": "Poisson Binomial NegativeBinomial Geometric Logarithmic ZeroModified MixedPoisson NegativeBinomialMixture Discrete",
        "models.cramer_lundberg": "CramerLundberg",
        "models.sparre_andersen": "SparreAndersen",
        "models.shot_noise": "ShotNoise",
        "models.discrete": "GerberDickson CompoundBinomial",
        "models.rules": "InterestPremium StepPremium InterpolatedPremium",
        "models.treaties": "reinsure QuotaShare ExcessOfLoss",
        "methods": "methods",
        "questions.ruin": "ruin_probability log_ruin_probability solve",
        "questions.bounds": "ruin_bounds",
        "questions.adjustment": "adjustment_coefficient",
        "questions.requirements": "required_capital required_premium",
        "questions.sensitivities": "sensitivities",
        "questions.approximations": "approximations",
        "questions.comparison": "compare_methods",
        "questions.aggregate": "aggregate_loss",
        "questions.renewals": "renewal_function",
        "questions.penalties": "gerber_shiu ruin_by_cause deficit_cdf expected_deficit expected_ruin_time",
        "questions.queues": "queue_wait_sf",
        "questions.value": "discounted_value",
        "questions.deviations": "rate_function local_adjustment_coefficient ruin_exponent most_likely_path path_cost",
        "questions.simulation": "simulate",
        "decisions.optimization": "optimize",
        "decisions.premium": "optimize_premium",
        "sweeps": "sweep Sweep",
        "data.reading": "read_claims",
        "data.fitting": "fit",
        "data.resampling": "bootstrap",
        "reports.plots": "plots",
    },
)
