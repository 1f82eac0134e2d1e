"""Margins and dependence of observations and forecasts, on plain (component, station, time) arrays."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import stats

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import choose_pairs, first_at_same_place
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import Estimate, fit_likelihood
from xr_extremes._core.margins.pooled import constancy_test, fit_shared_shape
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._methods.dependence.estimators import Solution, weighted_least_squares
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.coding import Coding

_LEAST_VALUES = 20
_ALL_PAIRS_UP_TO = 150
_DISTANCE_KNOTS = 150
_PLAUSIBLE = (-15.0, 20.0)  # In Gumbel scales from the median. The chance of more is 1e-9.
_RAREST = 14.0  # A heavy tail may go as far as this Gumbel value, whose chance is 1e-6.
_STANDARD = np.zeros(1), np.ones(1)
_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def suspect_values(values: Array) -> Array:
    """Those that are impossibly far out, by the quartiles of their row and the skewness of all rows."""
    counts = np.isfinite(values).sum(axis=-1, keepdims=True)
    ascending = np.sort(values, axis=-1)
    least, low, middle, high, most = (
        np.take_along_axis(ascending, (share * counts).astype(int), axis=-1) for share in _SHARES
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (values - middle) / np.where(high > low, (high - low) / 1.57, np.nan)
        skews = np.ma.median(np.ma.masked_invalid((most - middle) / (middle - least)), axis=-2, keepdims=True)
    shapes = np.linspace(0, 0.8, 17)
    levels = law.level(-np.log(-np.log(_SHARES[::2]))[:, None], *_STANDARD, shapes)
    shape = np.interp(np.ma.filled(skews, 0), (levels[2] - levels[1]) / (levels[1] - levels[0]), shapes)
    highest = np.maximum(_PLAUSIBLE[1], law.level(np.array(_RAREST), *_STANDARD, shape))
    return ((z < _PLAUSIBLE[0]) | (z > highest)) & (counts >= _LEAST_VALUES)


def fit_component(values: Array, blocks: Array, doubted: Array | None = None) -> Estimate:
    """A GEV for each station, with one shape. `doubted` stations have no say in it."""
    short = np.isfinite(values).sum(axis=1, keepdims=True) < _LEAST_VALUES
    kept = np.where(short & (np.cumsum(np.isfinite(values), axis=1) > 1), np.nan, values)
    doubted = np.zeros(len(values), bool) if doubted is None or doubted.mean() > 0.5 else doubted
    estimate = fit_shared_shape(
        np.where(doubted[:, None], np.nan, kept), Family(shape_bounds=(-0.49, 0.8)), None, blocks, test=False
    )
    if doubted.any() and np.isfinite(shapes := estimate["coefficient"][:, 2]).any():
        for name, found in fit_likelihood(
            Sample(kept[doubted], Family().with_shape(np.nanmedian(shapes)))
        ).items():
            estimate[name][doubted] = found
    return estimate


def checks(values: Array, estimate: Estimate) -> tuple[Array, Array]:
    """Kolmogorov-Smirnov p-values: that each parameter is constant in space, and that each station is its
    GEV.
    """
    apart = fit_likelihood(Sample(values, Family()))
    generator = np.random.default_rng(0)
    fits = np.full(len(values), np.nan)
    for station in np.flatnonzero(np.isfinite(estimate["coefficient"][:, 0])):
        row = values[station][np.isfinite(values[station])]
        distinct, counts = np.unique(row, return_counts=True)
        # Rounded values are spread over their interval again, or the test would find the steps.
        steps = np.diff(distinct[counts > 2])
        row = row + (generator.random(row.size) - 0.5) * (np.median(steps) if steps.size else 0)
        fits[station] = stats.kstest(
            law.variate(row, *estimate["coefficient"][station]), stats.gumbel_r.cdf
        ).pvalue
    return np.array([constancy_test(apart, column) for column in range(3)]), fits


@dataclass(frozen=True)
class PairTable:
    """Empirical extremal coefficients. `kind` is the number of forecasts in each pair."""

    lags: Array
    kind: Array
    theta: Array
    deviations: Array

    @classmethod
    def of(cls, values: Array, positions: Array, blocks: Array) -> "PairTable":
        used = np.flatnonzero(np.isfinite(values).any(axis=(0, 2)) & np.isfinite(positions).all(axis=1))
        count = used.size
        positions = positions[used]
        series = values[:, used].reshape(2 * used.size, -1)
        if count < 3:
            raise ExtremesError(
                f"Only {count} stations have {_LEAST_VALUES} observations and forecasts, and 3 are needed. "
                "Use a longer record."
            )
        i, j = choose_pairs(positions, None if count <= _ALL_PAIRS_UP_TO else 20)
        own = np.arange(count)
        place = first_at_same_place(positions)
        i, j = i[place[i] != place[j]], j[place[i] != place[j]]
        first = np.concatenate([i, i, j, own, i + count])
        second = np.concatenate([j, j + count, i + count, own + count, j + count])
        theta, together = empirical.madogram_coefficient(empirical.uniform_ranks(series), first, second)
        deviations = empirical.jackknife_deviations(series, first, second, blocks)
        known = (together >= _LEAST_VALUES) & np.isfinite(deviations).all(axis=0)
        if not known.any():
            raise ExtremesError(
                f"No two series have {_LEAST_VALUES} values at the same times. Check the dates of both."
            )
        first = first[known]
        second = second[known]
        return cls(
            positions[second % count] - positions[first % count],
            first // count + second // count,
            theta[known],
            deviations[:, known],
        )

    def fitted(self, model: BivariateBrownResnick) -> Array:
        """Through a table, since Bessel functions are slow."""
        distances = model._distance(self.lags)
        result = np.empty(self.kind.size)
        knots = np.append(0, np.geomspace(distances[distances > 0].min(), distances.max(), _DISTANCE_KNOTS))
        for kind, profile in enumerate(model._profiles):
            result[self.kind == kind] = np.interp(
                distances[self.kind == kind], knots, pair_coefficient(np.maximum(profile(knots), 0), 0)
            )
        return result

    def errors(self, model: BivariateBrownResnick) -> Array:
        """The root mean square difference from the model, for each kind."""
        with np.errstate(invalid="ignore"):
            return np.sqrt(
                np.bincount(self.kind, (self.theta - self.fitted(model)) ** 2, 3)
                / np.bincount(self.kind, minlength=3)
            )


class BivariateCoding(Coding[BivariateBrownResnick]):
    """Searches `rho` as a share of its bound, which moves with the smoothnesses."""

    def encode(self, model: BivariateBrownResnick) -> Array:  # type: ignore[override]
        return super().encode(model._unchecked(rho=model.rho / model.largest_rho))

    def decode(self, point: Array) -> BivariateBrownResnick:
        model = super().decode(point)
        share = model.rho if "rho" in self.free else model.rho / model.largest_rho
        # A fixed rho that is on its bound moves with it, as in the paper.
        on_bound = "rho" not in self.free and self.model.rho == self.model.largest_rho
        return model._unchecked(rho=(1.0 if on_bound else np.clip(share, -1, 1)) * model.largest_rho)


def fit_model(table: PairTable, coding: BivariateCoding) -> Solution:
    """What a forecast says of its own station matters most, so those few pairs weigh as much as a tenth of
    all.
    """
    own = ~table.lags.any(axis=1)
    emphasis = np.where(own, np.sqrt(max(1.0, 0.1 * own.size / max(own.sum(), 1))), 1.0)
    solution = weighted_least_squares(
        lambda point: table.fitted(coding.decode(point)),
        table.theta,
        table.deviations,
        coding,
        coding.encode(coding.model),
        emphasis,
    )
    return dataclasses.replace(solution, figures={**solution.figures, "pairs": table.theta.size})
