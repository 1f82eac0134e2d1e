"""Drawing. Nothing imports this package until a figure is asked for."""
