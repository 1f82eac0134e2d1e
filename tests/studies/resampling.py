"""Whether resampled fields are as smooth as real events, and differ from each other as those do."""

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist, pdist

from tests.support import iberian_summers, load, months, quietly

# A scan of half the training fields, in one pass, and no event to lean on.
PLAIN_SCAN = {"scan_fraction": 0.5, "cleanup": 0, "event_weight": 0}
WET = 1.0  # In millimetres.


def blurred(fields):
    """Gaussian means over a tenth of the domain, of (field, row, column) with gaps."""
    valid = np.isfinite(fields)
    widths = (0, fields.shape[1] / 10, fields.shape[2] / 10)
    sums, weights = (
        ndimage.gaussian_filter(values, widths, mode="constant")
        for values in (np.where(valid, fields, 0.0), valid.astype(float))
    )
    return sums / np.where(valid, weights, np.nan)


def roughness(fields, lag=1):
    """The RMS difference between cells that are `lag` apart."""
    down = fields[:, lag:] - fields[:, :-lag]
    across = fields[:, :, lag:] - fields[:, :, :-lag]
    return np.sqrt(np.nanmean(np.concatenate([down.ravel(), across.ravel()]) ** 2))


def isolated_share(fields):
    """The share of inland cells that are wet among four dry ones, or dry among four wet ones."""
    wet = np.where(np.isfinite(fields), fields >= WET, np.nan)
    around = wet[:, 2:, 1:-1] + wet[:, :-2, 1:-1] + wet[:, 1:-1, 2:] + wet[:, 1:-1, :-2]
    contrast = abs(4 * wet[:, 1:-1, 1:-1] - around)
    return np.mean(contrast[np.isfinite(contrast)] == 4)


def _rows(fields):
    return fields[:, np.isfinite(fields).all(axis=0)]


def _rms_difference(anomalies):
    rows = _rows(anomalies)
    return np.sqrt(np.mean(pdist(rows, "sqeuclidean")) / rows.shape[1])


def _large_scale_spread(anomalies):
    """The SD across fields of their large-scale patterns, apart from their means."""
    rows = _rows(blurred(anomalies))
    return np.sqrt((rows - rows.mean(axis=1, keepdims=True)).var(axis=0).mean())


def ratios(draws, events, normal):
    """Each measure of the draws over that of the events. Anomalies are from the field `normal`."""
    measures = {
        "difference": _rms_difference,
        "large-scale SD": _large_scale_spread,
        "spatial SD": lambda anomalies: _rows(anomalies).std(axis=1).mean(),
        "mean": lambda anomalies: _rows(anomalies).mean(),
        "roughness": roughness,
    }
    return {name: measure(draws - normal) / measure(events - normal) for name, measure in measures.items()}


def likeness(draws, events):
    """How near a draw is to its nearest event, which would be 0 and 1 for copies.

    That is their RMS difference over that of two events, and the correlation of their details.
    """
    usual = events.mean(axis=0)
    drawn, real = draws - usual, events - usual
    apart = cdist(_rows(drawn), _rows(real)) / np.sqrt(_rows(real).shape[1])
    details = [_rows(np.diff(fields, axis=2)) for fields in (drawn, real)]
    correlations = 1 - cdist(*details, "correlation")
    return {
        "to the nearest event": apart.min(axis=1).mean() / _rms_difference(real),
        "its detail's correlation": correlations[np.arange(len(draws)), apart.argmin(axis=1)].mean(),
    }


def largest_events(data, count, shape, risk):
    """The semi-parametric fit, cut to its largest observed events."""
    fit = data.extremes.fit_margins("semiparametric", shape=shape)
    return fit.sel(time=fit.extremes.events(risk=risk, n=count, separation="5D").time.values)


def cases():
    """The name, the record, the training events with their margins, and whether it is rain."""
    heat = iberian_summers().tasmax
    rain = months(load("real/iberia_pr_eobs050_1991-2010.nc"), 9, 10, 11).pr
    winter = load("real/iberia_tas_pr_eobs025_djf_1990-2000.nc")
    lifted = heat.extremes.fit_margins("semiparametric", shape=(-0.5, 0)).extremes.lift(1000, events=6)
    yield "Summer heat, 6 lifted", heat, lifted
    yield "Summer heat, 20 observed", heat, largest_events(heat, 20, (-0.5, 0), "mean")
    yield "Autumn rain, 20 observed", rain, largest_events(rain, 20, (0, 0.25), "mean")
    yield (
        "Winter rain at 0.25 degrees, 10 observed",
        winter.pr,
        largest_events(winter.pr, 10, (0, 0.25), "mean"),
    )
    islands = load("real/balearics_pr_spread5km_2000-2010.nc").pr
    yield "Balearic rain, 30 observed", islands, largest_events(islands, 30, (0, 0.25), "mean")


def measured(record, training, n, **options):
    events = training[record.name].transpose(..., *record.dims[1:]).values.astype(float)
    draws = training.extremes.resample(n, seed=1, **options).values
    found = ratios(draws, events, record.mean("time").values) | likeness(draws, events)
    if record.name == "pr":
        found["isolated cells, %"] = 100 * isolated_share(draws)
        found["in the events"] = 100 * isolated_share(events)
    return found


def run(tiny):
    yield "Draws over training events: a plain scan, then the default options"
    with quietly():
        for name, record, training in cases():
            n = 4 if tiny else 120
            plain, default = measured(record, training, n, **PLAIN_SCAN), measured(record, training, n)
            yield f"{name}: " + "; ".join(f"{key} {plain[key]:.2f}, {default[key]:.2f}" for key in plain)
            if tiny:
                return
