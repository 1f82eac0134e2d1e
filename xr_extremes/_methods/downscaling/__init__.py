"""From cell means to points (Engelke, de Fondeville and Oesting 2019)."""
