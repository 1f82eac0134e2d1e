"""Drawing fields from max-stable and Pareto processes."""
