"""A fitted margin as a map between data and the standard Gumbel scale, which is precise in both tails."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import indexers, site_indexers
from xr_extremes._cf.cellwise import elementwise, map_cells, ordered
from xr_extremes._cf.output import finish, labelled
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.source import Source
from xr_extremes._core.margins import law, threshold
from xr_extremes._methods.margins.covariates import block_years, covariate_like, from_mapping, warn_if_remote
from xr_extremes._methods.margins.estimator import KNOT, TERM, TERM_2, spanning
from xr_extremes._methods.margins.settings import Settings


class Predictors:
    """Location (0), scale (1) and shape (2) from their coefficients and covariates."""

    def __init__(
        self,
        settings: Settings,
        coefficient: xr.Variable,
        covariance: xr.Variable,
        covariates: Sequence[xr.Variable],
    ) -> None:
        self.family = settings.family
        self.coefficient = coefficient
        self.covariance = covariance
        self.columns: list[Any] = [1.0] * self.family.owner.size
        for term, covariate in zip(self.family.slopes, covariates, strict=True):
            self.columns[term] = covariate

    def _terms(self, owner: int) -> list[int]:
        return np.flatnonzero(self.family.owner == owner).tolist()

    def value(self, owner: int) -> xr.Variable:
        first, *slopes = self._terms(owner)
        total = sum(
            (self.coefficient[{TERM: k}] * self.columns[k] for k in slopes), self.coefficient[{TERM: first}]
        )
        return np.exp(total) if owner < 2 and self.family.logged[owner] else total  # type: ignore[return-value]

    def gradient(self, owner: int) -> dict[int, Any]:
        chain = self.value(owner) if owner < 2 and self.family.logged[owner] else 1.0
        return {term: chain * self.columns[term] for term in self._terms(owner)}

    def standard_error(self, owner: int) -> xr.Variable:
        first, *slopes = self._terms(owner)
        if not slopes and not any(self.family.logged):
            return self.covariance[{TERM: first, TERM_2: first}] ** 0.5
        return variance(self.covariance, self.gradient(owner)) ** 0.5


def variance(covariance: xr.Variable, gradient: Mapping[int, Any]) -> xr.Variable:
    products = (
        covariance[{TERM: j, TERM_2: k}] * gradient[j] * gradient[k] for j in gradient for k in gradient
    )
    return functools.reduce(lambda total, term: total + term, products)


def _through_table(function: Callable[..., Array], values: Array, *parameters: Array) -> dict[str, Array]:
    *tail, knots, levels = parameters
    flat = [part.reshape(len(values), -1) for part in (values, *tail)]
    return {"result": function(*flat, knots, levels).reshape(values.shape)}


def _table_to_gumbel(*arguments: Array) -> Array:
    return law.gumbel_from_survival(threshold.survival(*arguments))


def _table_from_gumbel(y: Array, *parameters: Array) -> Array:
    return threshold.quantile(law.survival_from_gumbel(y), *parameters)


def _reciprocal(rates: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / rates


class Margin:
    """The margins of a fit where and when `at` says. Parameters are those of the upper tail."""

    def __init__(self, source: Source, at: Any = None, dataset: xr.Dataset | None = None) -> None:
        self.source = source
        self.settings = Settings.of(source)
        self.fit = source.raw if dataset is None else dataset
        self.sign = self.settings.sign
        self.like = self.fit.coords.to_dataset()
        self.predictors: Predictors | None = None
        if at is None:
            location, self.scale, self.shape = (self.stored(name) for name in ("location", "scale", "shape"))
        else:
            self.predictors = self.predictors_at(at)
            location, self.scale, self.shape = map(self.predictors.value, range(3))
        self.location = location if self.sign > 0 else -location
        if self.settings.covariates:
            if at is not None and self.scale.chunks is None and (bad := int((self.scale <= 0).sum())):
                warn(
                    f"The scale is not positive at {bad} points, whose covariates are far from the fitted "
                    "ones. They are NaN. Fit with link='log-scale' to keep the scale positive."
                )
            self.scale = self.scale.where(self.scale > 0)

    def stored(self, name: str) -> xr.Variable:
        if f"margin_{name}" not in self.fit.variables:
            raise ExtremesError(f"This fit has lost margin_{name}. Keep all its variables, or fit again.")
        variable = self.fit.variables[f"margin_{name}"].to_base_variable()
        return xr.Variable(variable.dims, variable.data)

    def predictors_at(self, at: Any) -> Predictors:
        """Also moves `like` to the coordinates of `at`."""
        names = self.settings.covariates
        fit = self.fit
        if not names:
            raise ExtremesError(
                "These margins were fitted cell by cell without covariates, so they exist only at the "
                "fitted sites. Select from the result, or fit with covariates such as location=['lat', "
                "'lon', 'orog']."
            )
        coefficient = self.stored("coefficient")
        partial = at is None or (isinstance(at, Mapping) and not isinstance(at, xr.Dataset))
        target = Source.of_sites(
            from_mapping(at or {}, fit, names) if partial else at, "at", self.source.named_coords
        )
        own = Source(fit, self.source.name, None, self.source.named_coords)
        covariates = []
        given = set(target.raw.dims)
        for name in names:
            fitted = fit.variables.get(name)
            timeless = fitted is not None and own.has_data and own.optional_dim not in fitted.dims
            inherited = name not in target.raw.variables and (
                partial or (timeless and target.horizontal is None)
            )
            years = block_years(target, own) if name == "year" and not inherited else None
            covariates.append(
                covariate_like(own if inherited else target, name, fitted) if years is None else years
            )
            warn_if_remote(name, covariates[-1], fitted)
            given -= set(covariates[-1].dims) if inherited else set()
        if shared := given & set(coefficient.dims):
            picked = indexers(target.raw, fit, map(str, shared))
            if picked is None:
                raise ExtremesError(
                    f"at has other labels along {listing(shared)} than the fit, whose trends belong to its "
                    "own cells. Pass only the covariates, as in at={'year': 2020}."
                )
            self.fit = fit = fit.isel(picked)
        old = fit.coords.to_dataset().drop_dims(given, errors="ignore")
        if not partial and target.horizontal is not None and self.settings.pooling == "surface":
            old = old.drop_vars(
                [name for name, v in old.variables.items() if v.ndim == 0 or name in target.raw.variables]
            )
        self.like = old.assign_coords(target.dataset.coords)
        return Predictors(self.settings, self.stored("coefficient"), self.stored("covariance"), covariates)

    @classmethod
    def matching(cls, source: Source, values: Source, at: Any = None) -> "Margin":
        """The margins at the sites and times of other values."""
        margin = cls(source, at)
        dims = {str(dim) for part in (margin.location, margin.scale, margin.shape) for dim in part.dims}
        sizes = {dim: size for part in (margin.location, margin.scale) for dim, size in part.sizes.items()}
        picked = indexers(values.dataset, margin.like, dims)
        if any(
            values.data.sizes.get(d, size) != size for d, size in sizes.items() if d not in (picked or ())
        ):
            picked = None
        if at is None and margin.settings.pooling != "all" and site_indexers(source, values) is None:
            picked = None
        if picked is not None and (at is None or not picked):
            margin = cls(source, None, margin.fit.isel(picked)) if picked else margin
        elif at is None and margin.settings.covariates:
            margin = cls(source, values.dataset)
        else:
            raise ExtremesError(
                f"The margins exist only at the fitted sites, and {values.role} has others along "
                f"{listing(sorted(dims))}. Put both on the same grid or stations, or fit the margins with "
                "covariates such as location=['lat', 'lon', 'orog']."
            )
        taken = [dim for dim in values.data.dims if dim in margin.like.dims and dim not in dims]
        own = margin.like.drop_dims(taken)
        theirs = values.data.coords.to_dataset()
        theirs = theirs.drop_vars(
            [name for name in theirs.variables if name in own.dims and name not in theirs.dims]
        )
        margin.like = own.drop_vars(list(theirs.variables), errors="ignore").assign_coords(theirs.coords)
        return margin

    def at_sites(self, index: xr.Variable) -> "Margin":
        """The margins of the sites with these flat numbers, along the dimensions of `index`."""
        sites = self.source.sites
        own = self.fit[[name for name in self.fit.data_vars if str(name).startswith("margin_")]]
        own = own.drop_vars(list(own.coords)).rename_dims(
            {dim: f"_{dim}" for dim in sites.dims if dim in own.dims}
        )
        places = zip(sites.dims, np.unravel_index(index.values, sites.shape), strict=True)
        picked = {f"_{dim}": xr.Variable(index.dims, place) for dim, place in places}
        return Margin(self.source, None, own.isel(picked, missing_dims="ignore"))

    def events_per_year(self, weights: Array | None = None) -> float:
        """Independent values of the standard scale, as a weighted mean over the sites."""
        if not self.settings.has_threshold:
            return self.settings.per_year
        counts = self.stored("rate") / self.stored("probability")
        if weights is None or set(counts.dims) != set(self.source.sites.dims) or weights.size != counts.size:
            return float(counts.mean())
        by_site = np.asarray(Sites(self.fit, self.source.sites.horizontal, "the fit").flatten(counts))
        return float(np.average(np.nan_to_num(by_site), weights=weights * np.isfinite(by_site)))

    def refuse_trends(self, task: str, names: Sequence[str] = ("location", "scale")) -> None:
        """For work that needs one value a site of these parameters."""
        dims = {dim: size for name in names for dim, size in getattr(self, name).sizes.items()}
        if extra := [dim for dim, size in dims.items() if dim not in self.source.sites.dims and size > 1]:
            raise ExtremesError(
                f"{task} needs one margin a site, and these vary along {listing(extra)}. Select one value "
                "with sel."
            )

    def _apply(
        self, formula: Callable[..., Array], table: Callable[..., Array], values: xr.Variable
    ) -> xr.Variable:
        if not self.settings.has_threshold:
            return ordered(elementwise(formula, values, self.location, self.scale, self.shape), values.dims)
        knots = self.sign * self.stored("bulk_value")
        own = {dim: size for dim, size in self.scale.sizes.items() if dim not in knots.dims}
        values = values.set_dims({**own, **values.sizes})
        # Lazy values stay in their chunks; other dimensions are rows then, like the cells.
        whole = [d for d in values.dims if values.chunks is None or len(values.chunksizes[d]) == 1]
        core = [str(dim) for dim in whole if dim not in knots.dims]
        inputs: list[tuple[xr.Variable, Sequence[str]]] = [(values, core)]
        for part in (self.location, self.scale, self.shape, self.stored("probability")):
            inputs.append((spanning(part, values, core), core) if set(part.dims) & set(core) else (part, ()))
        inputs += [(knots, [KNOT]), (self.stored("bulk_probability"), [KNOT])]
        rows = functools.partial(_through_table, table)
        return ordered(
            map_cells(rows, inputs, {"result": (core, float)}, "transforming")["result"], values.dims
        )

    def to_gumbel(self, values: xr.Variable) -> xr.Variable:
        return self._apply(law.variate, _table_to_gumbel, values if self.sign > 0 else -values)

    def from_gumbel(self, y: xr.Variable) -> xr.Variable:
        values = self._apply(law.level, _table_from_gumbel, y)
        return values if self.sign > 0 else -values

    def gumbel_of_period(self, years: xr.Variable) -> xr.Variable:
        """A block maximum exceeds its level with chance 1/T a year; clusters come at the rate 1/T."""
        if self.settings.has_threshold:
            survival = self.stored("probability") / (
                self.stored("rate").where(self.stored("rate") > 0) * years
            )
            return elementwise(law.gumbel_from_survival, survival)
        return elementwise(law.gumbel_from_survival, 1 / years) + np.log(self.settings.per_year)

    def period_of_gumbel(self, y: xr.Variable) -> xr.Variable:
        if self.settings.has_threshold:
            rate = elementwise(law.survival_from_gumbel, y) * self.stored("rate") / self.stored("probability")
        else:
            rate = elementwise(law.survival_from_gumbel, y - np.log(self.settings.per_year))
        return elementwise(_reciprocal, rate)

    def label(
        self, variable: xr.Variable, name: str, attrs: Mapping[str, Any], step: str, **coords: Any
    ) -> xr.DataArray:
        known = [*self.source.raw[self.source.name].dims] if self.source.has_data else [*self.location.dims]
        like = self.like.assign_coords(coords)
        variable = ordered(variable, [*(d for d in self.location.dims if d not in known), *known])
        return finish(labelled(variable, like, name, attrs), self.source.raw, step)
