"""The bivariate model, fitted to the extremal coefficients of (component, station, time) arrays."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import choose_pairs, first_at_same_place
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._core.resampling import Resampler
from xr_extremes._methods.forecast.margins import LEAST_VALUES
from xr_extremes._models.base import Model
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.catalogue import model_family
from xr_extremes._models.coding import Coding
from xr_extremes._models.protocol import DependenceSettings
from xr_extremes._models.spectral.estimate import coding_for, typical_distance
from xr_extremes._models.spectral.estimators import Solution, weighted_least_squares

_LEAST_STATIONS = 3
_ALL_PAIRS_UP_TO = 150
_PAIRS_PER_STATION = 20
_DISTANCE_KNOTS = 150
_KINDS = 3
# What a forecast says of its own station matters most, so those few pairs weigh as much as this share of all.
_OWN_STATION_WEIGHT = 0.1


def _pairs_of_series(positions: Array) -> tuple[Array, Array]:
    """The observations of all stations are numbered first, and then their forecasts."""
    count = len(positions)
    i, j = choose_pairs(positions, None if count <= _ALL_PAIRS_UP_TO else _PAIRS_PER_STATION)
    place = first_at_same_place(positions)
    apart = place[i] != place[j]
    i = i[apart]
    j = j[apart]
    own = np.arange(count)
    pairs = [(i, j), (i, j + count), (j, i + count), (own, own + count), (i + count, j + count)]
    first, second = np.hstack(pairs)
    return first, second


@dataclass(frozen=True)
class PairTable:
    """Empirical extremal coefficients. `kind` is the number of forecasts in each pair."""

    lags: Array
    kind: Array
    theta: Array
    deviations: Array

    @classmethod
    def of(
        cls, values: Array, margins: Sequence[Estimate], positions: Array, blocks: Resampler
    ) -> "PairTable":
        """Of the series that have a margin."""
        has_margin = np.isfinite([margin["coefficient"][:, :1] for margin in margins])
        values = np.where(has_margin, values, np.nan)
        used = np.flatnonzero(np.isfinite(values).any(axis=(0, 2)) & np.isfinite(positions).all(axis=1))
        count = used.size
        if count < _LEAST_STATIONS:
            raise ExtremesError(
                f"Only {count} stations have {LEAST_VALUES} observations and forecasts, and "
                f"{_LEAST_STATIONS} are needed. Use a longer record."
            )
        positions = positions[used]
        series = values[:, used].reshape(2 * count, -1)

        first, second = _pairs_of_series(positions)
        theta, together = empirical.madogram_coefficient(empirical.uniform_ranks(series), first, second)
        deviations = empirical.madogram_deviations(series, first, second, blocks)
        known = (together >= LEAST_VALUES) & np.isfinite(deviations).all(axis=0)
        if not known.any():
            raise ExtremesError(
                f"No two series have {LEAST_VALUES} values at the same times. Check the dates of both."
            )
        lags = positions[second % count] - positions[first % count]
        kind = first // count + second // count
        return cls(lags[known], kind[known], theta[known], deviations[:, known])

    def fitted(self, model: BivariateBrownResnick) -> Array:
        """Through a table, since Bessel functions are slow."""
        distances = model._distance(self.lags)
        knots = np.append(0, np.geomspace(distances[distances > 0].min(), distances.max(), _DISTANCE_KNOTS))
        result = np.empty(self.kind.size)
        for kind, profile in enumerate(model._profiles):
            pairs = self.kind == kind
            at_knots = pair_coefficient(np.maximum(profile(knots), 0), 0)
            result[pairs] = np.interp(distances[pairs], knots, at_knots)
        return result

    def rmse(self, model: BivariateBrownResnick) -> Array:
        """The root mean square difference from the model, for each kind."""
        squares = np.bincount(self.kind, (self.theta - self.fitted(model)) ** 2, _KINDS)
        with np.errstate(invalid="ignore"):
            return np.sqrt(squares / np.bincount(self.kind, minlength=_KINDS))


class BivariateCoding(Coding[BivariateBrownResnick]):
    """Searches `rho` as a share of its bound, which moves with the smoothnesses."""

    def encode(self, model: Model) -> Array:
        assert isinstance(model, BivariateBrownResnick)
        return super().encode(model._unchecked(rho=model.rho / model.largest_rho))

    def decode(self, point: Array) -> BivariateBrownResnick:
        model = super().decode(point)
        if "rho" in self.free:
            share = model.rho
        elif self.model.rho == self.model.largest_rho:
            # A fixed rho that is on its bound moves with it, as in the paper.
            share = 1.0
        else:
            share = model.rho / model.largest_rho
        return model._unchecked(rho=np.clip(share, -1, 1) * model.largest_rho)


def station_distance(positions: Array) -> float:
    """A typical one, among the stations that have a position."""
    return typical_distance(positions[np.isfinite(positions).all(axis=1)])


def _start(model: Model | str | None, distance: float) -> BivariateBrownResnick:
    if isinstance(model, BivariateBrownResnick):
        return model
    if model is not None:
        family = type(model) if isinstance(model, Model) else model_family(model)
        if family is not BivariateBrownResnick:
            raise ExtremesError(
                f"model must be a BivariateBrownResnick, and not {family.name}. Leave it out for the "
                "default start."
            )
    return BivariateBrownResnick._typical(distance)


def bivariate_coding(
    model: Model | str | None, positions: Array, settings: DependenceSettings
) -> BivariateCoding:
    distance = station_distance(positions)
    start = _start(model, distance)
    fixed = settings.fixed if isinstance(settings.fixed, Mapping) else {}
    if smoothnesses := {name: fixed[name] for name in ("nu1", "nu2") if name in fixed}:
        # Without a value, rho goes to the bound that these give.
        start = dataclasses.replace(start, rho=None, **smoothnesses)  # type: ignore[arg-type]
    plain = coding_for(start, distance, settings)
    return BivariateCoding(plain.model, plain.free, distance)


def fit_model(table: PairTable, coding: BivariateCoding) -> Solution:
    own_station = ~table.lags.any(axis=1)
    weight = max(1.0, _OWN_STATION_WEIGHT * own_station.size / max(own_station.sum(), 1))
    solution = weighted_least_squares(
        lambda point: table.fitted(coding.decode(point)),
        table.theta,
        table.deviations,
        coding,
        coding.encode(coding.model),
        np.where(own_station, np.sqrt(weight), 1.0),
    )
    solution.figures["pairs"] = table.theta.size
    return solution
