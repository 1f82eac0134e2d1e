"""What a hybrid fit keeps of the links from a coarse model to its conditioning sites."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.sites import Frame
from xr_extremes._fit.arrays import Slot
from xr_extremes._fit.settings import dumps, read_settings
from xr_extremes._fit.stored import Stored, refuse_damage

HybridLink: TypeAlias = Literal["cdft", "gpd", "regression", "raw"]

_LINK = "hybrid_link"


@dataclass(frozen=True)
class HybridSettings:
    """`spacing`, `radius` and `variable` describe the coarse model, and `step` the observations.

    With `redrawn`, each realization draws its own conditioning sites.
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
        Slot("hybrid_cell_position", "east, north and up of the coarse cell", ("hybrid_cell", "hybrid_axis")),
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


def present(table: Array | None) -> Array:
    """For a table that the fit's link needs."""
    if table is None:
        refuse_damage("This fit has lost a table of its links.")
    return table
