"""What a fit from cell means keeps of its coarse cells and of the surfaces through them."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._fit.arrays import Slot, slots

TERMS = "downscale_term"
PARAMETERS = "downscale_parameter"
_TREND = (PARAMETERS, TERMS)
_MATRIX = ("cell", "margin_term", "margin_term_2")
_LOGGED = "With a residual, the trend is that of the logarithm for the scale, and for an amount's location."
_CLIMATE_SLOPES = ("cell", PARAMETERS, "climate_covariate")
_LATER = {"optional": True, "only_if_set": True}
_HIDDEN_COLUMNS = 7  # Before those of the covariates.


@dataclass(frozen=True)
class DownscaleSettings:
    """The first `cells` rows are coarse cells, and the others stations.

    The semivariogram of the location's residual is `multiple` times the distance to the `exponent`.
    The growth curve is followed down to the Gumbel value `lowest`. With `log_location`, the location's
    trend and residual are those of its logarithm. `in_time` names the covariates that change with time.
    """

    estimator: Literal["pairwise", "censored", "least-squares"]
    cells: int
    shape: float
    exponent: float
    multiple: float
    by_area: bool
    by_maxima: bool
    never_negative: bool
    lowest: float
    log_location: bool = field(default=False, metadata={"optional": True})
    in_time: tuple[str, ...] = field(default=(), metadata={"optional": True})
    in_time_units: tuple[str | None, ...] = field(default=(), metadata={"optional": True})

    # With a `root_exponent`, that of the variogram of the root of rain, draws are from the sampler for rain.
    root_exponent: float | None = field(default=None, metadata=_LATER)
    # The number of stations, and what gauges gave: the draws' own noise, and the scale's further factor.
    stations: int | None = field(default=None, metadata=_LATER)
    nugget: float | None = field(default=None, metadata=_LATER)
    gauge_spread: float | None = field(default=None, metadata=_LATER)

    @property
    def calibration(self) -> dict[str, str]:
        """The attribute that tells a reader of the results whether they stand for gauges."""
        if self.stations is None:
            return {}
        without = "none: no stations were given, so a point lacks the variation that only a gauge shows"
        return {"downscale_calibration": f"stations used: {self.stations}" if self.stations else without}


@dataclass(frozen=True)
class HiddenPoints:
    """Points that complete the cells which the target leaves open, and that stand for stations."""

    positions: Array
    cell: Array
    weights: Array
    location: Array
    scale: Array
    covariates: Array

    @classmethod
    def of_table(cls, table: Array) -> "HiddenPoints":
        cell, weights, location, scale = table[:, 3:_HIDDEN_COLUMNS].T
        return cls(table[:, :3], cell.astype(int), weights, location, scale, table[:, _HIDDEN_COLUMNS:])

    def table(self) -> Array:
        columns = [self.positions, self.cell, self.weights, self.location, self.scale, self.covariates]
        return np.column_stack(columns)


@dataclass(frozen=True)
class Downscaled:
    """The sample of such a fit is the target, without data. A trend's rows are location and scale.

    With `weights` for a residual, the scale's trend is that of its logarithm.
    """

    settings: DownscaleSettings
    covariates: tuple[str, ...]
    index: Annotated[
        xr.Variable, Slot("cell_index", "number of the coarse cell, or -1", by="site", integer=True)
    ]

    # The surfaces
    trend: Annotated[
        Array, Slot("downscale_trend", "intercepts and slopes of the margins", _TREND, comment=_LOGGED)
    ]
    trend_se: Annotated[
        Array, Slot("downscale_trend_se", "standard errors of the intercepts and slopes", _TREND)
    ]
    nodes: Annotated[
        Array,
        Slot(
            "cell_node",
            "east, north, up, squared radius and weight of each cluster",
            ("cell", "cell_node_column", "cell_cluster"),
        ),
    ]

    # The cells
    position: Annotated[
        Array, Slot("cell_position", "east, north and up of the centre", ("cell", "cell_axis"))
    ]
    radius: Annotated[
        Array, Slot("cell_radius", "distance from the centre to the farthest corner", ("cell",))
    ]
    points: Annotated[
        Array, Slot("cell_points", "number of target points", ("cell",), units="1", integer=True)
    ]
    location: Annotated[
        Array, Slot("cell_location", "location of the cell mean's annual maximum", ("cell",), units="level")
    ]
    scale: Annotated[
        Array, Slot("cell_scale", "scale of the cell mean's annual maximum", ("cell",), units="spread")
    ]
    threshold: Annotated[
        Array, Slot("cell_threshold", "value above which a cell is extreme", ("cell",), units="level")
    ]
    covariance: Annotated[
        Array,
        Slot("cell_covariance", "covariance of location, scale and shape at a point of the cell", _MATRIX),
    ]
    jackknife: Annotated[
        Array, Slot("cell_jackknife", "covariance of the cell's mean location, mean scale and shape", _MATRIX)
    ]

    # What the plots compare with the model
    largest: Annotated[
        Array,
        Slot(
            "cell_sample",
            "block maxima or cluster peaks, largest first",
            ("cell", "cell_rank"),
            units="level",
        ),
    ]
    rate: Annotated[
        Array, Slot("cell_rate", "block maxima or cluster peaks a year", ("cell",), units="year-1")
    ]
    pair_distance: Annotated[Array, Slot("cell_pair_distance", "distance between cells", ("cell_pair",))]
    pair_direction: Annotated[
        Array,
        Slot("cell_pair_direction", "direction counter-clockwise from east", ("cell_pair",), units="degree"),
    ]
    pair_empirical: Annotated[
        Array, Slot("cell_pair_empirical", "empirical extremogram", ("cell_pair",), units="1")
    ]
    pair_fitted: Annotated[Array, Slot("cell_pair_fitted", "fitted extremogram", ("cell_pair",), units="1")]

    # With a residual. The covariance has a row and a column of zeros for the intercept.
    weights: Annotated[
        Array | None,
        Slot("downscale_weight", "kriging weights of the residuals", (PARAMETERS, "downscale_basis")),
    ] = None
    slope_covariance: Annotated[
        Array | None,
        Slot("downscale_covariance", "covariance of the location's slopes", (TERMS, "downscale_term_2")),
    ] = None

    # In a large domain. The kriging is then local, and its weights are the cells' own residuals.
    shapes: Annotated[Array | None, Slot("cell_shape", "shape of the cell", ("cell",), units="1")] = None
    relative_ranges: Annotated[
        Array | None,
        Slot("cell_relative_range", "range around the cell, over that of the model", ("cell",), units="1"),
    ] = None
    slopes: Annotated[
        Array | None, Slot("cell_slope", "the cell's departure from downscale_trend", ("cell", *_TREND))
    ] = None
    multiples: Annotated[
        Array | None, Slot("cell_multiple", "factor of the semivariogram of the residual", ("cell",))
    ] = None

    # With covariates in time. The surfaces and the covariances are those of the record's mean climate, and
    # all else is that of the fit's own.
    climate: Annotated[
        Array | None,
        Slot("climate_value", "the record's mean and the fit's own", ("climate_state", "climate_covariate")),
    ] = None
    climate_record: Annotated[
        Array | None,
        Slot("climate_record", "each year and its covariates", ("climate_year", "climate_column")),
    ] = None
    climate_slopes: Annotated[
        Array | None,
        Slot(
            "climate_slope",
            "slopes of the location, and of the logarithm of the scale",
            _CLIMATE_SLOPES,
            comment="For an amount the second is that of the logarithm of all values, and the first is 0.",
        ),
    ] = None
    climate_covariance: Annotated[
        Array | None,
        Slot("climate_covariance", "covariance of those slopes", (*_CLIMATE_SLOPES, "climate_covariate_2")),
    ] = None

    # Where the target leaves part of a cell open
    hidden: Annotated[
        Array | None,
        Slot(
            "cell_hidden",
            "east, north, up, cell, weight, location, scale and covariates of points that complete a cell",
            ("cell_hidden_point", "cell_hidden_column"),
        ),
    ] = None

    # Where rain gauges calibrate the surfaces
    gauges: Annotated[
        Array | None,
        Slot(
            "downscale_gauge",
            "east, north, up, log ratio of its maxima to those from the cells, and covariates of each gauge",
            ("downscale_gauge_number", "downscale_gauge_column"),
        ),
    ] = None

    @property
    def cell_shapes(self) -> Array:
        return np.full(self.rate.size, self.settings.shape) if self.shapes is None else self.shapes

    @property
    def own_climate(self) -> Array:
        return np.empty(0) if self.climate is None else self.climate[1]

    def refuse_other_climate(self, labels: dict[str, xr.Variable]) -> None:
        """A changed label would pass into results that are still those of the fit's own climate."""
        for name, own in zip(self.settings.in_time, self.own_climate, strict=True):
            label = labels.get(name)
            if label is not None and not np.allclose(label.values, own, rtol=1e-6):
                raise ExtremesError(
                    f"This fit is for {name}={own:g}, and that coordinate was changed. Leave it as it was, "
                    f"and pass at={{{name!r}: ...}}, or downscale to a target with that {name}."
                )

    def relative_range(self, cells: Array) -> float:
        """The geometric mean over some cells, of which -1 is none."""
        cells = cells[cells >= 0]
        if self.relative_ranges is None or cells.size == 0:
            return 1.0
        return float(np.exp(np.log(self.relative_ranges)[cells].mean()))

    def hidden_points(self, wanted: Array) -> HiddenPoints:
        """Those in the cells of this mask."""
        table = np.empty((0, _HIDDEN_COLUMNS + len(self.covariates))) if self.hidden is None else self.hidden
        return HiddenPoints.of_table(table[wanted[HiddenPoints.of_table(table).cell]])


CELL_NAMES = {slot.name for slot in slots(Downscaled).values()}
