"""What a hybrid fit keeps of the links from a coarse model to its conditioning sites."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.sites import Frame
from xr_extremes._fit.arrays import Slot
from xr_extremes._fit.settings import dumps, read_settings
from xr_extremes._fit.stored import Stored, refuse_damage

HybridLink: TypeAlias = Literal["cdft", "gpd", "regression", "raw", "correlated"]
Table = TypeVar("Table")

_LINK = "hybrid_link"
_CELL = "hybrid_cell"
_BLOCK = "hybrid_block"
_IF_SET = {"optional": True, "only_if_set": True}


@dataclass(frozen=True)
class HybridSettings:
    """`spacing`, `radius` and `variable` describe the coarse model, and `step` the observations.

    With `redrawn`, each realization draws its own conditioning sites. `at_points` marks a model that has
    no grid. The "correlated" link has the `width` of its kernel in km, the `significance` of its correlation
    in standard errors, and the `roughness` of what it leaves unexplained, over that of the maxima.
    """

    link: HybridLink
    redrawn: bool
    amounts: bool
    block: str | None
    frame: str
    spacing: float
    season: str
    step: float
    radius: float
    variable: str
    at_points: bool | None = field(default=None, metadata=_IF_SET)
    width: float | None = field(default=None, metadata=_IF_SET)
    significance: float | None = field(default=None, metadata=_IF_SET)
    roughness: float | None = field(default=None, metadata=_IF_SET)

    @staticmethod
    def frame_text(frame: Frame) -> str:
        return dumps(frame)

    @staticmethod
    def season_text(season: Array) -> str:
        return "".join(map(str, season.astype(int).ravel()))

    @property
    def coarse_frame(self) -> Frame:
        name = "hybrid_settings"
        return read_settings(Frame, Stored(attrs={name: self.frame}), name)

    @property
    def season_days(self) -> Array:
        """(month, day), as `Timeline.season`."""
        return np.array([flag == "1" for flag in self.season]).reshape(12, 31)


@dataclass(frozen=True)
class Hybrid:
    """The sample of such a fit is the observed maxima. Tables have the observations first, then the model."""

    settings: HybridSettings
    site: Annotated[
        xr.Variable, Slot("hybrid_site", "number of the site's link, or -1", by="site", integer=True)
    ]
    cells: Annotated[
        Array,
        Slot(
            "hybrid_cells",
            "coarse cells that drive the site, or -1",
            (_LINK, "hybrid_neighbour"),
            integer=True,
        ),
    ]
    cell_position: Annotated[
        Array,
        Slot("hybrid_cell_position", "east, north and up of the coarse cell", (_CELL, "hybrid_axis")),
    ]
    regression: Annotated[
        Array | None, Slot("hybrid_regression", "intercept and slope", (_LINK, "hybrid_term"))
    ] = None
    quantiles: Annotated[
        Array | None,
        Slot(
            "hybrid_quantiles",
            "observed and modelled quantiles",
            (_LINK, "hybrid_source", "hybrid_knot"),
            units="level",
        ),
    ] = None
    tails: Annotated[
        Array | None,
        Slot(
            "hybrid_tail",
            "scale and shape of the observed and the modelled tail",
            (_LINK, "hybrid_source", "hybrid_term"),
        ),
    ] = None
    correlation: Annotated[
        xr.Variable | None,
        Slot("hybrid_correlation", "correlation of the modelled and the observed maxima", units="1"),
    ] = None
    model_maxima: Annotated[
        Array | None,
        Slot("hybrid_model_maxima", "maxima of the model in the calibration", (_BLOCK, _CELL), units="level"),
    ] = None
    model_dates: Annotated[
        Array | None, Slot("hybrid_model_date", "start of the block, as yyyymmdd", (_BLOCK,), integer=True)
    ] = None
    cell_share: Annotated[
        Array | None, Slot("hybrid_cell_share", "weight of the coarse cell in the region", (_CELL,))
    ] = None


def present(table: Table | None) -> Table:
    """For a table that the fit's link needs."""
    if table is None:
        refuse_damage("This fit has lost a table of its links.")
    return table
