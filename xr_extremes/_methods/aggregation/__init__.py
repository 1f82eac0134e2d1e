"""Extremes of aggregates over regions (Engelke, de Fondeville and Oesting 2019, section 2)."""
