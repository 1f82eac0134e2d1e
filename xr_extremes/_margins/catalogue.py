"""The families of margins. Importing them registers their names."""

from xr_extremes._base.errors import choose
from xr_extremes._margins.base import Margin
from xr_extremes._margins.duration import DurationGev
from xr_extremes._margins.gev import Gev, Gumbel
from xr_extremes._margins.gpd import Gpd
from xr_extremes._margins.normal import Normal
from xr_extremes._margins.semiparametric import Semiparametric

__all__ = ["DurationGev", "Gev", "Gpd", "Gumbel", "Normal", "Semiparametric", "margin_family"]


def margin_family(name: object) -> type[Margin]:
    return Margin.registry[choose("distribution", name, Margin.registry)]
