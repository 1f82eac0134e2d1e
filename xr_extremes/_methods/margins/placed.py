"""The margins of a fit where and when they are wanted, with the coordinates of their results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.align import indexers, site_indexers
from xr_extremes._cf.cellwise import ordered
from xr_extremes._cf.covariates import block_years, covariate_like, from_mapping, warn_if_remote
from xr_extremes._cf.output import finish, labelled
from xr_extremes._cf.room import joint_sizes, require_replicates, require_room
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_places
from xr_extremes._margins.base import TERM, Margin
from xr_extremes._margins.tail import with_tail


@dataclass(frozen=True)
class Placed:
    """`fit` has only the cells that are wanted. `moved_to` are the covariates, unless they are its own."""

    fit: Fit
    margin: Margin
    like: xr.Dataset
    moved_to: Sequence[xr.Variable] | None = None

    @property
    def covariates(self) -> Sequence[xr.Variable]:
        if self.moved_to is not None:
            return self.moved_to
        sample = self.fit.sample
        names = self.margin.settings.covariates
        return [covariate_like(sample, name, sample.raw.variables.get(name)) for name in names]

    def require_room(self, asked: xr.Variable, copies: int = 1) -> None:
        """For a result at every site, and for each of the periods or values that are `asked`."""
        require_room(
            self.margin.sizes | joint_sizes(asked), self.fit.lazy or asked.chunks is not None, copies
        )

    def require_replicates(self, asked: xr.Variable, n: int) -> None:
        fitted = self.fit.sample.data.size if self.fit.sample.has_data else 0
        results = math.prod((self.margin.sizes | joint_sizes(asked)).values())
        # The cells of a lazy fit are shared out among chunks and workers.
        require_replicates(n, *((1, 1) if self.fit.lazy else (fitted, results)))

    def label(
        self, variable: xr.Variable, name: str, attrs: Mapping[str, object], step: str, **coords: xr.Variable
    ) -> xr.DataArray:
        sample = self.fit.sample
        own = list(self.margin.sizes)
        known = list(sample.raw.variables[sample.name].dims) if sample.has_data else own
        variable = ordered(variable, [*(dim for dim in own if dim not in known), *known])
        attrs = {**attrs, **self.fit.remarks}
        return finish(labelled(variable, self.like.assign_coords(coords), name, attrs), sample.raw, step)


def names_values(at: At | None) -> bool:
    """Whether `at` is such as {"year": 2020}, and not other sites."""
    return isinstance(at, Mapping) and not isinstance(at, xr.Dataset)


def moved(fit: Fit, at: At | None) -> tuple[Fit, At | None]:
    """A downscaled fit is made anew on the sites of `at`. Also returns what is left of `at`."""
    if at is not None and fit.has_margin and fit.recipe.margins.distribution == "d-gev":
        from xr_extremes._methods.margins.durations import moved_in_duration

        return moved_in_duration(fit, at)
    if at is None or fit.kind != "downscaled" or names_values(at):
        return fit, at
    from xr_extremes._methods.downscaling.climates import asked_climate
    from xr_extremes._methods.downscaling.refine import refined

    climate = {str(name): values for name, values in asked_climate(fit, at).coords.items()}
    if climate and not names_places(fit, at):
        return fit, climate
    return refined(fit, at), climate or None


def moved_for_draws(fit: Fit, at: At | None) -> tuple[Fit, At | None]:
    """As `moved`, and a downscaled fit is also put in the climate of `at`."""
    fit, at = moved(fit, at)
    if at is None or fit.kind != "downscaled":
        return fit, at
    from xr_extremes._methods.downscaling.climates import for_draws

    return for_draws(fit, at)


def names_places(fit: Fit, at: At | None) -> bool:
    if at is None or names_values(at):
        return False
    return read_places(at, "at", fit.sample).horizontal is not None


def _in_climates(where: Placed, at: At) -> Placed:
    """For a downscaled fit."""
    from xr_extremes._methods.downscaling.climates import asked_climate, margin_in, named_climate

    fit = where.fit
    asked = asked_climate(fit, at)
    shared = set(map(str, where.like.dims)) & set(map(str, [*asked.dims, *asked.coords]))
    if not all(
        dim in asked.dims and asked.get_index(dim).equals(where.like.get_index(dim)) for dim in shared
    ):
        raise ExtremesError(
            f"at and the values differ along {listing(shared)}. Give both the same labels, or rename that "
            "dimension of the values."
        )
    like = where.like.drop_vars(list(asked.coords), errors="ignore")
    return Placed(fit, margin_in(fit, named_climate(fit, asked)), like.assign_coords(asked.coords))


def _covariates_in(target: Sample, fit: Fit, partial: bool) -> tuple[list[xr.Variable], set[str]]:
    """Also the dimensions that the target brings. A `partial` one takes the rest from the fit."""
    own = fit.sample
    covariates = []
    given = set(map(str, target.raw.dims))
    for name in fit.margin.settings.covariates:
        fitted = own.raw.variables.get(name)
        timeless = fitted is not None and own.has_data and own.optional_dim not in fitted.dims
        inherited = name not in target.raw.variables and (partial or (timeless and target.horizontal is None))
        years = block_years(target, own) if name == "year" and not inherited else None
        covariate = covariate_like(own if inherited else target, name, fitted) if years is None else years
        warn_if_remote(name, covariate, fitted)
        covariates.append(covariate)
        if inherited:
            given -= set(covariate.dims)
    return covariates, given


def _without_places(coords: xr.Dataset, target: Sample) -> xr.Dataset:
    """Scalars, such as a projection, describe the fitted sites too."""
    variables = coords.variables.items()
    return coords.drop_vars(
        [name for name, one in variables if one.ndim == 0 or name in target.raw.variables]
    )


def _at_covariates(fit: Fit, at: At) -> Placed:
    names = fit.margin.settings.covariates
    if not names and fit.margin.settings.pooling == "smooth":
        raise ExtremesError(
            "at has no positions. Pass a grid or stations, with their coordinates and covariates."
        )
    if not names:
        raise ExtremesError(
            "These margins were fitted cell by cell without covariates, so they exist only at the "
            "fitted sites. Select from the result, or fit with smooth=True, and covariates such as "
            "location=['orog']."
        )
    partial = names_values(at)
    values = from_mapping(at, fit.sample.raw, names) if partial else at  # type: ignore[arg-type]
    target = read_places(values, "at", fit.sample)
    covariates, given = _covariates_in(target, fit, partial)

    if shared := given & set(map(str, fit.margin["coefficient"].dims)):
        picked = indexers(target.raw, fit.sample.raw, shared)
        if picked is None:
            raise ExtremesError(
                f"at has other labels along {listing(shared)} than the fit, whose trends belong to its "
                "own cells. Pass only the covariates, as in at={'year': 2020}."
            )
        fit = fit.isel(picked)

    cells = joint_sizes(fit.margin["coefficient"][{TERM: 0}], *covariates)
    require_room(cells, fit.lazy or any(one.chunks is not None for one in covariates), copies=2)
    old = fit.sample.raw.coords.to_dataset().drop_dims(given, errors="ignore")
    if not partial and target.horizontal is not None and fit.margin.settings.pooling == "surface":
        old = _without_places(old, target)
    return Placed(fit, fit.margin.at(covariates), old.assign_coords(target.dataset.coords), covariates)


def _at_other_places(fit: Fit, target: Sample) -> Placed:
    """For smooth margins. Their trends in time are evaluated at the fitted sites, and then carried over."""
    from xr_extremes._margins.elsewhere import elsewhere
    from xr_extremes._methods.margins.neighbourhood import neighbourhood, own_neighbourhood

    margin = with_tail(fit.margin)
    sample = fit.sample
    in_time, _ = _covariates_in(target, fit, partial=False)
    if any(set(one.dims) & {*target.sites.dims, *sample.space_dims} for one in in_time):
        raise ExtremesError(
            f"At other places, {listing(margin.settings.covariates)} must be the same everywhere. Pass one "
            "value for each time."
        )
    in_space = []
    for name in margin.settings.site_covariates:
        in_space.append(covariate_like(target, name, sample.raw.variables.get(name)))
        warn_if_remote(name, in_space[-1], sample.raw.variables.get(name))

    sites = own_neighbourhood(sample, margin.settings)
    targets = neighbourhood(target, sample.sites.frame, in_space)
    covariance = margin.predictors(in_time).covariance(margin["covariance"])
    margin = elsewhere(margin.at(in_time) if in_time else margin, covariance, sites, targets)
    old = sample.raw.coords.to_dataset().drop_dims([*sites.dims, *target.raw.dims], errors="ignore")
    return Placed(fit, margin, _without_places(old, target).assign_coords(target.dataset.coords), ())


def _wants_other_places(fit: Fit, at: At) -> Sample | None:
    if fit.margin.settings.pooling != "smooth" or names_values(at):
        return None
    target = read_places(at, "at", fit.sample)
    if target.horizontal is None:
        return None
    at_own_times = fit.margin.settings.covariates and site_indexers(fit.sample, target) is not None
    return None if at_own_times else target


def placed(fit: Fit, at: At | None = None) -> Placed:
    fit, at = moved(fit, at)
    if at is None:
        return Placed(fit, fit.margin, fit.sample.raw.coords.to_dataset())
    if fit.kind == "downscaled":
        return _in_climates(placed(fit), at)
    if (target := _wants_other_places(fit, at)) is not None:
        return _at_other_places(fit, target)
    return _at_covariates(fit, at)


def _selection(whole: Placed, values: Sample, at_own_sites: bool) -> dict[str, Array] | None:
    """What selects the labels of `values` from the margins. None if they have others."""
    sizes = whole.margin.sizes
    labels = values.dataset
    if not at_own_sites:
        # The climate that the values came from selects none of those of `at`.
        climate = [name for name in whole.margin.settings.covariates if name not in labels.dims]
        labels = labels.drop_vars(climate, errors="ignore")
    picked = indexers(labels, whole.like, sizes)
    if picked is None:
        return None
    if any(values.data.sizes.get(dim, size) != size for dim, size in sizes.items() if dim not in picked):
        return None
    by_site = at_own_sites and whole.margin.settings.pooling != "all"
    return None if by_site and site_indexers(whole.fit.sample, values) is None else picked


def matching(fit: Fit, values: Sample, at: At | None = None) -> Placed:
    """The margins at the sites and times of other values."""
    fit, at = moved(fit, at)
    if fit.kind != "downscaled":
        return _matching(fit, values, at)
    from xr_extremes._methods.downscaling.climates import held_climate

    found = _matching(fit, values, None)
    held = held_climate(fit, values)
    climate = {**held, **at} if isinstance(at, Mapping) and not isinstance(at, xr.Dataset) else held
    return _in_climates(found, climate) if climate else found


def _matching(fit: Fit, values: Sample, at: At | None) -> Placed:
    found = placed(fit, at)
    dims = set(found.margin.sizes)
    picked = _selection(found, values, at is None)
    if picked and at is None:
        found = placed(fit.isel(picked))
    elif picked and names_values(at) and set(picked) <= set(fit.margin["status"].dims):
        found = placed(fit.isel(picked), at)
    elif picked is None and at is None and fit.margin.settings.holds_elsewhere:
        found = placed(fit, values.dataset)
    elif picked != {}:
        raise ExtremesError(
            f"The margins exist only at the fitted sites, and {values.role} has others along "
            f"{listing(sorted(dims))}. Put both on the same grid or stations, or fit the margins with "
            "smooth=True, and covariates such as location=['orog']."
        )

    # The result takes the labels of the values, wherever they have any.
    own = found.like.drop_dims(
        [dim for dim in values.data.dims if dim in found.like.dims and dim not in dims]
    )
    theirs = values.data.coords.to_dataset()
    if at is not None:
        # The climate is that of `at`, whichever the values came from.
        climate = set(fit.margin.settings.covariates) & set(own.variables)
        theirs = theirs.drop_vars(list(climate - set(theirs.dims)), errors="ignore")
    theirs = theirs.drop_vars(
        [name for name in theirs.variables if name in own.dims and name not in theirs.dims]
    )
    return replace(
        found, like=own.drop_vars(list(theirs.variables), errors="ignore").assign_coords(theirs.coords)
    )
