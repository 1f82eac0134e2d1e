"""How often the test of a slope rejects at 5%, where there is no slope."""

import numpy as np
import xarray as xr
from scipy import signal, stats

from tests.support import quietly

TREND = {"location": ["year"]}
FITS = {
    "gev": TREND,
    "gev, proportional": {**TREND, "link": "proportional"},
    "gev, scale": {"scale": ["year"], "link": "log-scale"},
    "normal": {"distribution": "normal", **TREND},
    "shared shape": {**TREND, "shape": "shared"},
    "smooth": {**TREND, "smooth": True},
    "smooth, proportional": {**TREND, "smooth": True, "link": "proportional"},
    "surface": {"location": ["year", "lon"]},
}
SITES = 25


def fields(count, years, normal):
    """Half of the variance is common to all sites of a field."""
    generator = np.random.default_rng(years)
    z = (generator.normal(size=(count, years, 1)) + generator.normal(size=(count, years, SITES))) / np.sqrt(2)
    values = z if normal else stats.genextreme(-0.1).ppf(stats.norm.cdf(z))
    lat, lon = np.divmod(np.arange(SITES, dtype=float), 5)
    coords = {
        "time": xr.date_range("1950", periods=years, freq="YS"),
        "lat": ("site", lat),
        "lon": ("site", lon),
    }
    return xr.DataArray(50 + 8 * values, coords, ("case", "time", "site"), "pr", {"units": "mm"})


def spells(count, years):
    time = xr.date_range("1990", periods=365 * years, calendar="noleap", use_cftime=True)
    values = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(count, time.size)))
    return xr.DataArray(values, {"time": time}, ("site", "time"), "anomaly")


def rejected(data, **options):
    with quietly():
        p = data.extremes.fit_margins(**options).margin_coefficient_p_value
    p = p.sel(margin_term="location_year" if "location" in options else "scale_year")
    return f"{100 * float((p < 0.05).sum() / p.count()):5.1f}%"


def run(tiny):
    count = 2 if tiny else 600
    yield f"{'':22} 30 and 70 years"
    for name, options in FITS.items():
        normal = options.get("distribution") == "normal"
        shares = [rejected(fields(count, years, normal), **options) for years in (30, 70)]
        yield f"{name:22} {' '.join(shares)}"
    for part in ("location", "scale"):
        share = rejected(spells(2 * count, 30), distribution="gpd", **{part: ["year"]})
        yield f"gpd, {part:17} {share}"
