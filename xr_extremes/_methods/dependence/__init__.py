"""Measuring and fitting spatial dependence."""
