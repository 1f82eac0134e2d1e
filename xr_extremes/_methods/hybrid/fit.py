"""downscale(method="hybrid"): links from the coarse model to sites, and a max-stable model between sites."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn, withholding
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.covariates import covariate_names, height_name
from xr_extremes._cf.places import site_positions, spacing
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import never_negative
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import Data
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.hybrid import Hybrid, HybridLink, HybridSettings
from xr_extremes._fit.inputs import read_places, read_sample
from xr_extremes._methods.dependence.fit import held, with_dependence
from xr_extremes._methods.downscaling.options import HybridOptions, SharedOptions
from xr_extremes._methods.hybrid.calibration import Series, calibrated, predictor, read_series
from xr_extremes._methods.hybrid.correlated_fit import cells_near, correlated
from xr_extremes._methods.hybrid.points import Cells, CoarsePoints, model_cells
from xr_extremes._methods.hybrid.sites import SitesInCells, clustered
from xr_extremes._methods.margins.fit import with_margins
from xr_extremes._models.base import Model, refuse_model
from xr_extremes._models.catalogue import model_family
from xr_extremes._models.maxstable import MOST_DOF, MaxStable
from xr_extremes._models.protocol import DependenceSettings

_LINKS: tuple[HybridLink, ...] = ("cdft", "gpd", "regression", "raw")
_DEFAULT_MODEL = "extremal-t"
_EXPONENTIAL = {"smoothness": 1.0}
_MANY_SITES = 30
_PAIRS_A_SITE = 20  # Among all pairs the near ones, which set the roughness, would count for little.
_LEAST_SMOOTHED_SITES = 6
_LEAST_SMOOTHED_YEARS = 5
_NO_DRAWS = Streams(0)  # For steps that take streams, and use none with these options.


def _observations(to: Data, variable: str | None, coarse: Sample) -> Sample:
    if not variable:
        variable = coarse.name if isinstance(to, xr.Dataset) and coarse.name in to.data_vars else None
    observed = read_sample(to, "the observations", variable)
    if observed.optional_dim is None:
        raise ExtremesError(
            "method='hybrid' needs past observations in the target, which has only "
            f"{listing(observed.data.dims)}. For covariates alone use method='aggregate'."
        )
    return observed


def _surface_covariates(observed: Sample) -> list[str]:
    plane = ["lon", "lat"] if observed.sites.spherical else list(observed.sites.names)
    height = height_name(observed)
    return [*plane, height] if height else plane


def _with_surfaces(
    observed: Sample, shared: SharedOptions, block: str | None, link: str | None, amounts: bool
) -> Fit:
    location = _surface_covariates(observed) if shared.location is None else shared.location
    scale = _surface_covariates(observed) if shared.scale is None else shared.scale
    positive = "log" if amounts else "log-scale"
    link = link or (positive if location or scale else "identity")
    return with_margins(
        Fit(observed), "gev", block=block, shape="shared", location=location, scale=scale, link=link
    )


def _with_site_margins(
    observed: Sample, series: Series, shared: SharedOptions, block: str | None
) -> Fit | None:
    """Trend surfaces misfit single sites, so each keeps its own level. None if the record is too short."""
    if np.unique(series.timeline.season_years).size < _LEAST_SMOOTHED_YEARS:
        return None
    passed = [one for one in (shared.location, shared.scale) if one is not None]
    names = list(dict.fromkeys(name for one in passed for name in covariate_names("location", one)))
    few_sites = series.long_enough.sum() < _LEAST_SMOOTHED_SITES
    if not names and (few_sites or len(passed) == 2):
        return with_margins(Fit(observed), "gev", block=block, shape="shared")
    if not passed and (height := height_name(observed)):
        names = [height]
    return with_margins(Fit(observed), "gev", block=block, smooth=True, location=names)


def _refuse_trends(fit: Fit, observed: Sample) -> None:
    for name in ("location", "scale"):
        if observed.dim in fit.margin[name].dims:
            raise ExtremesError(
                f"A covariate of the {name} varies in time, and the hybrid method takes all change from the "
                "coarse model. Pass covariates of the place only."
            )


def _with_default_model(fit: Fit, settings: DependenceSettings) -> Fit:
    """Data that follow Brown-Resnick drive the search to the end of `dof`, which is no cause for doubt."""
    with withholding() as doubts:
        fitted = with_dependence(fit, _DEFAULT_MODEL, settings, _NO_DRAWS)
    if doubts and fitted.model().parameters["dof"] > 0.99 * MOST_DOF:
        limiting = replace(settings, fixed=(_EXPONENTIAL if settings.fixed else {}) | {"dof": MOST_DOF})
        return with_dependence(fit, _DEFAULT_MODEL, limiting, _NO_DRAWS, at_limit=["dof"])
    for doubt in doubts:
        warn(doubt)
    return fitted


def _with_dependence(fit: Fit, shared: SharedOptions, method: str, as_paper: bool) -> Fit:
    model = _DEFAULT_MODEL if shared.model is None else shared.model
    family = type(model) if isinstance(model, Model) else model_family(model)
    if not issubclass(family, MaxStable):
        refuse_model(family, "the spectral functions of one variable")
    # An exponential correlation makes fields too rough, but only many sites can tell a better one.
    detailed = not as_paper and fit.sample.sites.anywhere(fit.margin.valid).sum() >= _MANY_SITES
    fixed = shared.fixed
    if fixed is None:
        fixed = _EXPONENTIAL if model == _DEFAULT_MODEL and not detailed else ()
    settings = DependenceSettings(method=method, anisotropy=bool(shared.anisotropy), fixed=held(fixed))
    if detailed and method == "pairwise":
        settings = replace(settings, pairs=_PAIRS_A_SITE)
    if shared.model is None and shared.fixed is None:
        return _with_default_model(fit, settings)
    return with_dependence(fit, model, settings, _NO_DRAWS)


def _candidates(fit: Fit, grid: Cells, modelled: Series, observed: Series) -> SitesInCells:
    """A site has no cell where its own record, or that of the cell, is too short for a link."""
    found = SitesInCells.find(fit.record.by_site("auto", standardize="margins"), fit.sample.sites, grid)
    usable = (found.cell >= 0) & modelled.long_enough[found.cell] & observed.long_enough[found.maxima.index]
    return replace(found, cell=np.where(usable, found.cell, -1))


def _named_sites(sites: Data, candidates: SitesInCells, observed: Sample) -> Array:
    places = site_positions(read_places(sites, "sites", observed).sites, observed.sites)
    if (places < 0).any():
        raise ExtremesError(
            f"{(places < 0).sum()} of the {places.size} sites are not among those of the observations. "
            "Choose them with observations.extremes.select_sites()."
        )
    return np.flatnonzero(np.isin(candidates.maxima.index, places))


def _sites_by_rule(rule: str, candidates: SitesInCells) -> Array:
    if rule == "center":
        return candidates.one_per_cell("center", _NO_DRAWS)
    if rule == "medoid":
        return candidates.one_per_cell("pam", _NO_DRAWS)
    if rule == "pam":
        return clustered(candidates.maxima, None)[0]
    # Any site may be drawn, so each needs a link.
    return np.arange(candidates.cell.size)


@dataclass(frozen=True)
class _Conditioning:
    """The flat `index` and the `cell` of each site. With `redrawn` each realization takes one a cell."""

    index: Array
    cell: Array
    redrawn: bool

    def numbers(self, sites: Sites) -> xr.Variable:
        """Of each site's link, or -1."""
        numbers = np.full(sites.size, -1, np.int32)
        numbers[self.index] = np.arange(self.index.size)
        return xr.Variable(sites.dims, numbers.reshape(sites.shape))


def _conditioning(sites: str | Data | None, candidates: SitesInCells, observed: Sample) -> _Conditioning:
    rule = None
    if isinstance(sites, xr.DataArray | xr.Dataset):
        chosen = _named_sites(sites, candidates, observed)
    else:
        rule = choose("sites", "center" if sites is None else sites, ["center", "medoid", "pam", "random"])
        chosen = _sites_by_rule(rule, candidates)
    if chosen.size == 0 or (candidates.cell[chosen] < 0).all():
        raise ExtremesError(
            "No conditioning site lies in a coarse cell with data. Check the coordinates of both."
        )
    chosen = chosen[candidates.cell[chosen] >= 0]
    return _Conditioning(candidates.maxima.index[chosen], candidates.cell[chosen], rule == "random")


def _driving_cells(link: HybridLink, cells: Array, grid: Cells, modelled: Series) -> Array:
    """(site, neighbour), with -1 for no cell. Only a regression takes the cells around the site's own."""
    neighbours = grid.around(cells) if link == "regression" else cells[:, None]
    return np.where(modelled.long_enough[neighbours], neighbours, -1)


def _link(options: HybridOptions) -> HybridLink:
    """Either of the paper's own options selects its method."""
    if options.link is None:
        return "correlated" if options.sites is None else "cdft"
    return choose("link", options.link, _LINKS)


def from_coarse_model(coarse: Sample, to: Data, shared: SharedOptions, options: HybridOptions) -> xr.Dataset:
    link = _link(options)
    block = shared.block
    if not isinstance(block, str | None):
        raise ExtremesError(
            f"block={block!r} is not possible here. Pass 'auto', or a frequency such as 'YS'."
        )
    observed = _observations(to, options.observed_variable, coarse)
    of_cells, of_sites = read_series(coarse, observed)
    amounts = bool(never_negative(observed))
    fit = None
    if link == "correlated" and options.margin_link is None:
        fit = _with_site_margins(observed, of_sites, shared, block)
    fit = fit or _with_surfaces(observed, shared, block, options.margin_link, amounts)
    _refuse_trends(fit, observed)
    fit = _with_dependence(fit, shared, options.dependence, link != "correlated")

    grid = model_cells(coarse.sites)
    sites = _conditioning(options.sites, _candidates(fit, grid, of_cells, of_sites), observed)
    neighbours = _driving_cells(link, sites.cell, grid, of_cells)
    used = np.unique(neighbours[neighbours >= 0])
    if link == "correlated":
        used = np.union1d(used, cells_near(fit, grid, of_cells.long_enough))
    settings = HybridSettings(
        link=link,
        redrawn=sites.redrawn,
        amounts=amounts,
        block=block,
        frame=HybridSettings.frame_text(grid.frame),
        spacing=spacing(grid.centres, grid.centres[used]),
        season=HybridSettings.season_text(of_sites.timeline.season),
        step=of_sites.timeline.step,
        radius=float(np.median(grid.radii(used))),
        variable=coarse.name,
        at_points=isinstance(grid, CoarsePoints) or None,
    )
    among_used = np.where(neighbours >= 0, np.searchsorted(used, neighbours), -1)
    hybrid = Hybrid(settings, sites.numbers(observed.sites), among_used, grid.centres[used])
    if link == "correlated":
        days = coarse.with_data(coarse.dataset.isel({coarse.dim: of_cells.steps}))
        hybrid = correlated(fit, hybrid, days, used)
        return fit.with_part(hybrid).write("downscale(method='hybrid')", origin=observed)

    hybrid = calibrated(
        hybrid,
        replace(of_cells, values=predictor(of_cells.values, neighbours)),
        replace(of_sites, values=of_sites.values[sites.index]),
    )
    return fit.with_part(hybrid).write(f"downscale(method='hybrid', link={link!r})", origin=observed)
