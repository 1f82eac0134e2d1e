"""Fine fields from a downscaled fit: given the cells' means, or for new extreme events."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, site_indexers
from xr_extremes._cf.cells import cell_areas
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.places import cells_of
from xr_extremes._cf.source import Source
from xr_extremes._core.aggregation.conditioning import Link, MeanConditioner
from xr_extremes._core.aggregation.kriging import CellKriging
from xr_extremes._core.fields.gaussian import cholesky_factor
from xr_extremes._core.fields.structure import covariance
from xr_extremes._core.margins import law
from xr_extremes._methods.dependence.stored import frame_of, resolve_maxstable
from xr_extremes._methods.downscaling.assemble import fine_quadrature
from xr_extremes._methods.downscaling.cell_model import among_means
from xr_extremes._methods.downscaling.stored import as_grid, downscale_settings, stored_surfaces
from xr_extremes._methods.downscaling.support import covariate_columns
from xr_extremes._methods.simulation.conditional import case_coordinates
from xr_extremes._methods.simulation.target import Layout, Target
from xr_extremes._methods.simulation.unconditional import event_level
from xr_extremes._models.maxstable import BrownResnick, MaxStable

_HIGHEST = np.log(1000.0)  # The growth curve is followed up to this return period.


class _Points:
    """The target's points and the hidden ones, in the cells that the fit still holds."""

    def __init__(self, source: Source) -> None:
        fit = source.raw
        sites = source.sites
        settings = downscale_settings(source)
        self.every = frame_of(source).positions(sites)
        cell = sites.flatten(fit.variables["cell_index"]).astype(np.int64)
        self.shape = sites.shape
        self.index = np.flatnonzero(cell >= 0)
        held = np.bincount(cell[self.index], minlength=fit.sizes["cell"])
        fitted = fit["cell_points"].values
        if self.index.size == 0 or ((held > 0) & (held != fitted)).any():
            raise ExtremesError(
                "This fit was sliced through a coarse cell, or holds masked points, so its points no "
                "longer make up the cell's mean. Simulate from the whole fit and slice the result."
            )
        names = tuple(map(str, fit["downscale_term"].values[1:]))
        covariates = covariate_columns(Source.of_sites(fit, "the fit", source.named_coords), names)
        hidden = fit["cell_hidden"].values if "cell_hidden" in fit else np.empty((0, 7 + len(names)))
        # Cells around a grid only helped the fit. Around stations they tell of the event too.
        wanted = (held > 0) | ((np.arange(held.size) < settings["cells"]) & (len(sites.dims) != 2))
        hidden = hidden[wanted[hidden[:, 3].astype(int)]]
        self.cells = np.flatnonzero(wanted)
        owner = hidden[:, 3].astype(int)
        areas = cell_areas(sites)[self.index] if settings["by_area"] else np.ones(self.index.size)
        shares = np.maximum(1 - np.bincount(owner, hidden[:, 4], held.size), 0).round(12)
        own = cell[self.index]
        self.weights = np.append(
            areas * (shares / np.maximum(np.bincount(own, areas, held.size), 1e-300))[own], hidden[:, 4]
        )
        self.cell = (np.cumsum(wanted) - 1)[np.append(own, owner)]
        self.positions = np.vstack([self.every[self.index], hidden[:, :3]])
        self.covariates = np.vstack([covariates[self.index], hidden[:, 7:]])
        margins = (
            sites.flatten(fit.variables[f"margin_{name}"])[self.index] for name in ("location", "scale")
        )
        self.location, self.scale = (
            np.append(values, hidden[:, column]) for values, column in zip(margins, (5, 6), strict=True)
        )
        self.grid = as_grid(sites, self.every)

    def process(
        self, model: MaxStable, weights: Array, exact: bool | None
    ) -> tuple[Layout, Array, CellKriging]:
        """Gaussian fields of the model, where these points are in them, and their kriging."""
        if len(self.positions) == self.index.size:
            valid = np.zeros(len(self.every), bool)
            valid[self.index] = True
            layout = Layout(model, self.every, self.shape, valid, exact=exact)
            place = layout.place[self.index]
        else:
            layout = Layout(
                model, self.positions, (len(self.positions),), np.ones(len(self.positions), bool), exact=exact
            )
            place = layout.place
        matrix = model._unit_range
        quadrature = fine_quadrature(self.positions, self.cell, weights)
        grid = None if self.grid is None else self.grid @ matrix
        kriging = CellKriging(
            quadrature.transformed(matrix),
            model._exponent,
            self.positions @ matrix,
            grid,
            self.index,
            self.cell,
            weights,
        )
        return layout, place, kriging


class MeanSampler:
    """Each realization has its own plausible location within cells, which it keeps from day to day."""

    def __init__(self, source: Source, model: Any, streams: Streams, exact: bool | None) -> None:
        model = resolve_maxstable(source, model)
        settings = downscale_settings(source)
        points = _Points(source)
        if not isinstance(model, BrownResnick):
            raise ExtremesError(
                f"Only Brown-Resnick can be conditioned on cell means, and not {model.name}. Leave model out."
            )
        self.streams = streams
        self.surfaces = stored_surfaces(source)
        self.width = len(points.every)
        self.index = points.index
        self.cells = points.cells
        self.location = points.location
        self.covariates = points.covariates
        self.layout, self.place, kriging = points.process(model, points.weights * points.scale, exact)
        link = Link(float(settings["shape"]), settings["lowest"], _HIGHEST)
        floor = 0.0 if settings["never_negative"] else -np.inf
        self.conditioner = MeanConditioner(kriging, points.weights, points.scale, link, floor)
        self.residual = None
        if self.surfaces.weights is not None:
            self.residual = points.process(BrownResnick(1.0, self.surfaces.exponent), points.weights, exact)
        self.group = self.layout.gaussian.batch

    def _fields(self, layout: Layout, place: Array, count: int, generator: np.random.Generator) -> Array:
        drawn = [layout.gaussian.draw(generator) for _ in range(0, count, layout.gaussian.batch)]
        return (drawn[0] if len(drawn) == 1 else np.vstack(drawn))[:count, place]

    def _locations(self, draws: slice) -> Array:
        count = draws.stop - draws.start
        if self.residual is None:
            return np.broadcast_to(self.location, (count, self.location.size))
        layout, place, kriging = self.residual
        errors = np.sqrt(self.surfaces.multiple) * self._fields(
            layout, place, count, self.streams.generator(0, draws.start)
        )
        values, vectors = np.linalg.eigh(self.surfaces.covariance)  # type: ignore[arg-type]
        generator = self.streams.generator(1, draws.start)
        for error in errors:
            error += self.covariates @ (
                vectors @ (np.sqrt(np.maximum(values, 0)) * generator.standard_normal(values.size))
            )
            error += self.location - kriging.basis(kriging.solve(kriging.means(error)))
        return errors

    def fields(self, case: int, means: Array, draws: slice) -> Array:
        """`means` has a row for each draw."""
        result = np.full((len(means), self.width), np.nan)
        if np.isfinite(means).any():
            gaussian = self._fields(
                self.layout, self.place, len(means), self.streams.generator(2, case, draws.start)
            )
            for row, arguments in zip(
                result, zip(gaussian, self._locations(draws), means, strict=True), strict=True
            ):
                row[self.index] = self.conditioner(*arguments)[: self.index.size]
        return result

    def __call__(self, case: int, means: Array, draws: slice) -> Array:
        return self.fields(case, np.tile(means.astype(float), (draws.stop - draws.start, 1)), draws)


def _given_means(source: Source, given: Source, cells: Array) -> tuple[Any, dict[str, int]]:
    """(case, cell) in the units of the fit, with NaN for cells that are not given."""
    centres = source.raw["cell_position"].values[cells]
    radii = source.raw["cell_radius"].values[cells]
    nearest = cells_of(given, frame_of(source), centres, radii)
    rows, cases = as_rows(in_units_of(given, given.data.variable, source), given.sites)
    return np.where(nearest >= 0, rows[:, nearest], np.nan), cases


def conditional_simulate(
    source: Source, given: Any, n: int, streams: Streams, *, at: Any, model: Any, exact: bool | None
) -> xr.DataArray:
    if given is None:
        raise ExtremesError(
            "Pass the coarse values to condition on, such as given=coarse.sel(time='2003-08-12')."
        )
    if at is not None and site_indexers(source, Source.of_sites(at, "at", source.named_coords)) != {}:
        raise ExtremesError(
            "The draws are tied to the points that make up each cell's mean. Leave at out, and downscale "
            "to that target."
        )
    values = source.companion(given, "given").in_given_order()
    target = Target(source, None, case_coordinates(values))
    sampler = MeanSampler(source, model, streams, exact)
    rows, cases = _given_means(source, values, sampler.cells)
    if isinstance(rows, np.ndarray):
        if np.isnan(rows).all():
            raise ExtremesError("given holds no value in any cell of the fit. Check the selection.")
        if ordinary := int((~(rows > source.raw["cell_threshold"].values[sampler.cells]).any(axis=1)).sum()):
            warn(
                f"{ordinary} of the {len(rows)} given fields are not extreme in any cell. The model "
                "describes extremes, so their fine detail is an extrapolation. Choose days with "
                "extremes.events()."
            )
        if sampler.conditioner.floor == 0 and (lowest := np.nanmin(rows)) < -1e-3 * abs(np.nanmax(rows)):
            warn(
                f"given falls to {lowest:g}, but this quantity cannot be negative. Such cells are taken as 0."
            )
    draws = draw_fields(sampler, n, sampler.group, sampler.width, rows, target.lazy)
    return target.label(
        as_fields(draws, cases, target.sites), "conditional_simulate", sampler.layout.attrs, standard=False
    )


def simulate_events(
    source: Source, n: int, streams: Streams, *, model: Any, return_period: Any, exact: bool | None
) -> xr.DataArray:
    """Events in which some cell exceeds its level: first the cells' means, and then the field given those."""
    target = Target(source, None)
    sampler = MeanSampler(source, model, streams, exact)
    among = sampler.conditioner.kriging.among
    level = event_level(target, return_period)
    g = among_means((among + among.T) / 2)
    factor = cholesky_factor(covariance(g.copy(), 0.0))
    margins = (
        *(source.raw[name].values[sampler.cells] for name in ("cell_location", "cell_scale")),
        np.array(sampler.conditioner.link.shape),
    )

    def means(generator: np.random.Generator) -> Array:
        while True:
            anchor = generator.integers(len(g))
            y = factor @ generator.standard_normal(len(g)) - g[anchor]
            if y.argmax() == anchor:
                return law.level(y - y[anchor] + generator.standard_exponential() + level, *margins)

    def task(_: int, __: Array, draws: slice) -> Array:
        return sampler.fields(
            0, np.array([means(streams.generator(3, draw)) for draw in range(draws.start, draws.stop)]), draws
        )

    draws = draw_fields(task, n, sampler.group, sampler.width, lazy=target.lazy)
    return target.label(
        as_fields(draws, {}, target.sites), "simulate(process='pareto')", sampler.layout.attrs, standard=False
    )
