"""Gaps in the peak season, the level of the test of fit, and the intervals of a surface between sites."""

import numpy as np
import xarray as xr

from tests.support import annual, load, quietly

NETWORKS = {
    "Colorado": ("real/colorado_pr_stations_1990-2019.nc", "pr", "elevation"),
    "Trentino": ("real/trentino_tasmax_pr_stations_1958-2007.nc", "pr", "elevation"),
    "Switzerland": ("classic/swiss_rainfall.nc", "rainfall", "altitude"),
}


def network(seed, sites=40, years=40, scatter=0.0, shared=0.0):
    """Maxima about a surface in `height`, and the true 20-year levels. Sites are off by a factor."""
    from scipy import special

    generator = np.random.default_rng(seed)
    height = generator.uniform(0, 2, sites)
    factor = np.exp(scatter * generator.normal(size=sites))
    common, own = generator.normal(size=(years, 1)), generator.normal(size=(years, sites))
    y = -np.log(-special.log_ndtr(np.sqrt(shared) * common + np.sqrt(1 - shared) * own))

    def level(variate):
        return factor * (40 + 10 * height + 120 * np.expm1(0.1 * variate))

    coords = {"height": ("cell", height), "x": ("cell", np.arange(sites, dtype=float), {"units": "km"})}
    coords["y"] = ("cell", np.zeros(sites), {"units": "km"})
    return annual(level(y)).assign_coords(coords), level(-np.log(-np.log(0.95)))


def held_at_new_sites(seed, method="delta", **options):
    """The share of 40 other sites whose true level is in the interval of a surface through 40."""
    data, truth = network(seed, sites=80, **options)
    fit = data.isel(cell=slice(40)).extremes.fit_margins(location="height")
    others = data.isel(cell=slice(40, None), time=0, drop=True).coords.to_dataset()
    lower, upper = fit.extremes.return_level_interval(20, method=method, at=others, n=100).values
    return np.mean((lower <= truth[40:]) & (truth[40:] <= upper))


def _left_out(file, variable, height, every):
    """How often a gauge's own level is in the interval: as it is, and allowing for that level's own error."""
    maxima = load(file)[variable].extremes.block_maxima()
    maxima = maxima.isel(station=maxima.count("time") >= 20)
    own = maxima.extremes.fit_margins(method="l-moments")
    levels = own.extremes.return_level(20).values
    errors = own.extremes.return_level_interval(20, method="delta").diff("bound").values[0] / 2
    held = []
    for gauge in range(0, levels.size, every):
        fit = maxima.drop_isel(station=gauge).extremes.fit_margins(location=["lon", "lat", height])
        at = maxima.isel(station=[gauge], time=0, drop=True).coords.to_dataset()
        estimate = fit.extremes.return_level(20, at=at).item()
        ends = fit.extremes.return_level_interval(20, method="delta", at=at).values.ravel()
        miss = abs(levels[gauge] - estimate)
        reach = abs(ends[int(levels[gauge] > estimate)] - estimate)
        held.append([miss <= reach, miss <= np.hypot(reach, errors[gauge])])
    return np.mean(held, axis=0)


def _rejected(repeats, scatter, shared, pooled):
    shares = []
    for seed in range(repeats):
        data, _ = network(seed, scatter=scatter, shared=shared)
        if pooled:
            fit = (data - 10 * data.height).extremes.fit_margins(pooled=True)
        else:
            fit = data.extremes.fit_margins(location="height")
        shares.append((fit.extremes.goodness_of_fit().p_value < 0.05).mean())
    return np.mean(shares)


def _lost_summers():
    heat = load("real/iberia_tasmax_eobs050_1991-2010.nc").tasmax
    years = heat.time.dt.year.isin([1996, 2001, 2007])
    records = heat.where(~(years & heat.time.dt.month.isin([7, 8]))), heat.where(~years)
    gappy, clean = (one.extremes.fit_margins(shape="shared").extremes.return_level(100) for one in records)
    return float(xr.ufuncs.fabs(gappy - clean).median())


def run(tiny):
    repeats = 2 if tiny else 50
    with quietly():
        yield "Sites rejected at 5%: surface, pooled"
        for scatter, shared in ((0, 0), (0, 0.5), (0.2, 0)):
            surface, pooled = (_rejected(repeats, scatter, shared, pooled) for pooled in (False, True))
            yield f"sites off by {scatter:.0%}, correlation {shared}: {surface:.1%}, {pooled:.1%}"
        yield "True 20-year levels of new sites in the 95% delta interval of a surface"
        for scatter, shared in ((0, 0), (0, 0.5), (0.05, 0.5), (0.15, 0), (0.15, 0.5)):
            held = np.mean(
                [held_at_new_sites(seed, scatter=scatter, shared=shared) for seed in range(repeats)]
            )
            yield f"sites off by {scatter:.0%}, correlation {shared}: {held:.0%}"
        if tiny:
            return
        yield "Gauges left out: own 20-year level in the interval; allowing for that level's error"
        for name, source in NETWORKS.items():
            plain, allowing = _left_out(*source, every=1)
            yield f"{name}: {plain:.0%}; {allowing:.0%}"
        yield f"Three years without July and August move Iberia's 100-year level by {_lost_summers():.2f} K"
