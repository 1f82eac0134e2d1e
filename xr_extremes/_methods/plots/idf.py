"""plot.idf: the curves of intensity over duration, with their intervals and the maxima."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.duration_axis import duration_coordinate, own_hours
from xr_extremes._cf.types import At, Quantities
from xr_extremes._cf.windows import DURATION
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.duration import DurationGev
from xr_extremes._methods.margins.intervals import return_level_interval
from xr_extremes._methods.margins.levels import periods, return_level
from xr_extremes._methods.margins.placed import names_values, placed
from xr_extremes._methods.plots.cells import spread_over
from xr_extremes._methods.plots.titles import cell_title, spelled
from xr_extremes._plot.layout import INK, Panels, axis_label, panels
from xr_extremes._plot.overlay import Curve, Words, add, band_key, curves_on, dot_key, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 60
_MOST_TICKS = 12


def fitted_sites(fit: Fit, count: int) -> list[Fit]:
    """Up to `count` sites of a d-gev fit. Each keeps its dimensions, so that its title can name them."""
    fitted = fit.margin["exponent"].notnull()
    places = (
        np.unravel_index(flat, fitted.shape) for flat in spread_over(np.flatnonzero(fitted.values), count)
    )
    return [
        fit.isel({str(dim): np.array([index]) for dim, index in zip(fitted.dims, place, strict=True)})
        for place in places
    ]


def _one_site(fit: Fit) -> tuple[Fit, str]:
    """Also its title."""
    if not isinstance(fit.margin, DurationGev) or fit.margin.sizes.get(DURATION, 0) < 2:
        raise ExtremesError(
            "plot.idf needs a 'd-gev' fit of several durations. Call block_maxima(duration=['1h', '24h']) "
            "and then fit_margins('d-gev')."
        )
    fit = fit.pooled()
    sizes = {str(dim): size for dim, size in fit.margin["exponent"].sizes.items()}
    if many := [dim for dim, size in sizes.items() if size > 1]:
        first = ", ".join(f"{dim}=0" for dim in many)
        raise ExtremesError(
            f"plot.idf draws one site, and this fit has several along {listing(many)}. Select one first, as "
            f"with isel({first})."
        )
    site = fit.isel(dict.fromkeys(sizes, 0))
    if site.margin["exponent"].isnull():
        raise ExtremesError("This site has no fit: see margin_status. Select another.")
    return site, cell_title(site.sample, fit.sample, list(sizes))


def _maxima(site: Fit, at: At | None) -> Array:
    """(duration, step): as rare in the climate that is shown as they were in their own."""
    shown = placed(site, at).margin
    if set(shown.sizes) != {DURATION}:
        raise ExtremesError(
            f"These curves change with {listing(shown.settings.covariates)}. Pass one value of each, as in "
            "at={'year': 2020}."
        )
    if not site.sample.has_data:
        return np.empty((shown.sizes[DURATION], 0))
    return shown.from_gumbel(site.margin.to_gumbel(site.sample.data.variable)).transpose(DURATION, ...).values


def _own_levels(maxima: Array, years: float, per_year: float) -> Array:
    """For each duration. NaN where its record is shorter than twice the period."""
    chance = (1 - 1 / years) ** (1 / per_year)
    levels = np.full(len(maxima), np.nan)
    enough = np.isfinite(maxima).sum(axis=1) >= 2 * years * per_year
    if enough.any():
        levels[enough] = np.nanquantile(maxima[enough], chance, axis=1, method="median_unbiased")
    return levels


def _label_axes(panel: Axes, hours: Array) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    panel.set(xscale="log", yscale="log")
    ticks = [hours.min()]
    least_ratio = (hours.max() / hours.min()) ** (1 / _MOST_TICKS)
    for one in np.sort(hours):
        if one > least_ratio * ticks[-1]:
            ticks.append(one)
    panel.set_xticks(ticks, [spelled(one) for one in ticks])
    panel.set_xticks([], minor=True)
    panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_formatter(NullFormatter())


def _draw_maxima(panel: Axes, hours: Array, maxima: Array, is_first: bool) -> None:
    """Those of a later call take the colour of its last curve, unless they are there already."""
    values = np.where(maxima > 0, maxima, np.nan).ravel()
    if any(np.array_equal(line.get_ydata(), values, equal_nan=True) for line in panel.lines):
        return
    last = curves_on(panel)[-1]
    whose = last.words.label or ", ".join(filter(None, [last.words.place, last.words.climate])) or "added"
    name = "maxima" if is_first else f"maxima, {whose}"
    colour = INK if is_first else last.colour
    panel.plot(
        np.repeat(hours, maxima.shape[1]), values, ".", color=colour, markersize=3, alpha=0.5, label=name
    )


def draw_idf(fit: Fit, period: Quantities, at: At | None, ax: Panels | None, label: str | None) -> Axes:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    site, place = _one_site(fit)
    if at is not None and (not names_values(at) or DURATION in at):
        raise ExtremesError(
            "Here at takes only covariates, such as {'year': 2020}. Select the rest with sel."
        )
    hours = own_hours(site.sample)
    maxima = _maxima(site, at)
    years = np.unique(periods(period, site.margin.shortest_period).values)[::-1]
    along = np.geomspace(hours.min(), hours.max(), _POINTS)
    everywhere = {**dict(at or {}), DURATION: duration_coordinate(along).values}
    levels = return_level(site, years, everywhere).transpose(..., DURATION).values
    bands = return_level_interval(site, years, everywhere, 0.95, "delta", 0, Streams(0))

    (panel,) = panels(1, 1, ax, size=(4.2, 3.2))
    is_first = not curves_on(panel)
    colours = colormaps["plasma"](np.linspace(0.72, 0.05, years.size))
    quantity = axis_label({"units": site.sample.units}, f"intensity of {site.sample.name}")
    asked = placed(site, at).like
    climate = ", ".join(f"{name} = {asked[name].item():.5g}" for name in at or {})
    for number, (one, colour) in enumerate(zip(years, colours, strict=True)):
        shade = panel.fill_between(along, *bands.isel(return_period=number).values, linewidth=0)
        (line,) = panel.plot(along, levels[number], "-" if is_first else "--")
        own = _own_levels(maxima, one, site.margin.settings.per_year)
        dots = panel.plot(hours, own, "o", markerfacecolor="white", markeredgewidth=1.5, zorder=4)
        keys = {"95% interval": band_key()}
        if np.isfinite(own).any():
            keys["the record's own level"] = dot_key(6, "white")
        words = Words("duration", quantity, f"{one:g} years", place, climate, label)
        add(
            panel,
            Curve(words, {"": line}, dots, [shade], keys=keys, colour=to_hex(colour) if is_first else None),
        )

    if maxima.size:
        _draw_maxima(panel, hours, maxima, is_first)
    _label_axes(panel, hours)
    explain([panel])
    return panel
