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
from xr_extremes._methods.plots.cells import cell_title, spelled
from xr_extremes._plot.layout import INK, Panels, axis_label, panels, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 60
_MOST_TICKS = 12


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
    return site, cell_title(site.sample, list(site.sample.sites.names if site.sample.horizontal else sizes))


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


def draw_idf(fit: Fit, period: Quantities, at: At | None, ax: Panels | None) -> Axes:
    from matplotlib import colormaps

    site, title = _one_site(fit)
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
    colours = colormaps["plasma"](np.linspace(0.72, 0.05, years.size))
    has_rings = False
    for number, (one, colour) in enumerate(zip(years, colours, strict=True)):
        band = bands.isel(return_period=number).values
        panel.fill_between(along, *band, color=colour, alpha=0.18, linewidth=0)
        panel.plot(along, levels[number], color=colour, label=f"{one:g} years")
        own = _own_levels(maxima, one, site.margin.settings.per_year)
        panel.plot(hours, own, "o", color="white", markeredgecolor=colour, markeredgewidth=1.5, zorder=4)
        has_rings |= bool(np.isfinite(own).any())

    panel.fill_between([], [], color=INK, alpha=0.15, linewidth=0, label="95% interval")
    if maxima.size:
        dots = (np.repeat(hours, maxima.shape[1]), np.where(maxima > 0, maxima, np.nan).ravel())
        panel.plot(*dots, ".", color=INK, markersize=3, alpha=0.5, label="maxima")
    if has_rings:
        panel.plot([], [], "o", color="white", markeredgecolor=INK, label="the record's own level")
    _label_axes(panel, hours)
    panel.legend(frameon=False, fontsize="small")
    tidy(
        panel, "duration", axis_label({"units": site.sample.units}, f"intensity of {site.sample.name}"), title
    )
    return panel
