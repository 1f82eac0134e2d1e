"""Margins of every day that shift with the climate, on days with seasons, spells and hot years."""

import numpy as np

from tests.studies.clustering import PERIODS, Truth, heat
from tests.support import daily

SLOPE = 2.0
WARMER = 2.0


def hot_years(years, sites, generator):
    """Whole years are warm or cool, besides their spells."""
    return heat(years, sites, generator) + np.repeat(generator.normal(0, 0.8, (years, sites)), 365, axis=0)


def warming(climate, years, sites, generator):
    """The covariate `gmst` rises from 0 to 1, a step each year."""
    gmst = np.repeat(np.linspace(0, 1, years), 365)
    days = daily(climate(years, sites, generator) + SLOPE * gmst[:, None], units="degC")
    return days.assign_coords(gmst=("time", gmst))


def slopes(fit):
    """With their standard errors."""
    term = "location_gmst"
    variance = fit.margin_covariance.sel(margin_term=term, margin_term_2=term)
    return fit.margin_coefficient.sel(margin_term=term).values, np.sqrt(variance.values)


def true_levels(truth, gmst):
    return np.quantile(truth.maxima, np.exp(-1 / np.array(PERIODS))) + SLOPE * gmst


def coverage(fit, truth, gmst, **options):
    ends = fit.extremes.return_level_interval(PERIODS, at={"gmst": gmst}, **options)
    low, high = ends.transpose("bound", "return_period", ...).values
    levels = true_levels(truth, gmst)[:, None]
    return ((low <= levels) & (levels <= high)).mean(axis=1)


def run(tiny):
    yield "30 years, a slope of 2. At 10 and 100 years: the median error of the level, and coverage of 95%"
    for climate in (heat, hot_years):
        truth = Truth(climate, 50 if tiny else 500)
        days = warming(climate, 30, 3 if tiny else 300, np.random.default_rng(1))
        of_maxima = slopes(days.extremes.fit_margins(location=["gmst"]))[0]
        yield f"{climate.__name__} gev: slope {np.nanmean(of_maxima):.2f}, spread {np.nanstd(of_maxima):.2f}"
        for distribution in ("gpd", "semiparametric"):
            fit = days.extremes.fit_margins(distribution, location=["gmst"])
            slope, error = slopes(fit)
            yield (
                f"{climate.__name__} {distribution}: slope {np.nanmean(slope):.2f}, spread "
                f"{np.nanstd(slope):.2f}, standard error {np.nanmean(error):.2f}"
            )
            for gmst in (0.5, WARMER):
                levels = fit.extremes.return_level(PERIODS, at={"gmst": gmst}).median("cell").values
                errors = levels - true_levels(truth, gmst)
                yield f"  gmst {gmst}: error {errors.round(2)}, delta {coverage(fit, truth, gmst).round(2)}"
