"""Max-stable and Pareto processes: likelihoods and samplers."""
