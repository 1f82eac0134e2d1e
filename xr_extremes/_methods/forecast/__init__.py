"""Post-processing of forecasts (Oesting, Schlather and Friederichs 2017)."""
