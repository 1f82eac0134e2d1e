"""What each dependence model is."""
