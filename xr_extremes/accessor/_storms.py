"""Methods for fields of storms."""

from typing import Literal

import xarray as xr

from xr_extremes._cf.types import Coords, Quantity
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Model


class StormMethods(Base):
    @verb
    def storm_centers(
        self,
        *,
        storm_size: Quantity | None = None,
        model: Model | Literal["cox"] | None = None,
        variable: str | None = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """The centres of the storms in fields on a grid: local maxima, refined below the grid spacing.

        Parameters
        ----------
        storm_size
            In km. The default is the model's, or else it is read from the curvature of the fields. With the
            exact size of Gaussian storms, centres that lie under other storms are found too, on a plane grid
            and in values that are not rounded.
        model
            A `CoxExtremal` model in place of the stored one.

        Returns
        -------
        A Dataset over ``storm`` with its position, its ``height``, and the labels of its field.

        References
        ----------
        - Dirrler, Schlather and Strokorb, Conditionally max-stable random fields based on log Gaussian Cox
          processes. Section 7.

        Examples
        --------
        >>> grid = xr.Dataset(coords={"x": range(80), "y": range(80)})
        >>> field = grid.extremes.simulate(model=xe.CoxExtremal(1, 20, 1, storm_size=5), seed=1)
        >>> field.extremes.storm_centers().sizes["storm"] > 10
        True
        """
        from xr_extremes._methods.cox.estimate import storm_centers

        return storm_centers(self._fit(variable, None, coords), storm_size, model)

    @verb
    def storm_intensity(
        self,
        *,
        storm_size: Quantity | None = None,
        model: Model | Literal["cox"] | None = None,
        bandwidth: Quantity | Literal["count"] | None = None,
        kernel: Literal["epanechnikov", "gaussian"] = "epanechnikov",
        smooth_factor: bool = True,
        shrink: bool = True,
        variable: str | None = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """A map of where storms were likely, behind each field.

        It is the kernel estimate for the visible centres, over the share ``b`` of storms that would be
        visible. It is known up to a factor, and scaled to a mean of 1 over all the fields.

        Parameters
        ----------
        storm_size
            In km. The default is the model's, or else it is estimated from the fields.
        model
            A `CoxExtremal` model in place of the stored one.
        bandwidth
            In km. The default is the one that best predicts each centre from the others. ``"count"`` is the
            radius of a disc that holds 16 centres on average, and the default without `shrink`.
        kernel
            ``"epanechnikov"``, or ``"gaussian"`` with the same variance. Without `shrink` it ignores masks.
        smooth_factor
            Smooth ``b`` with the same kernel. The paper does not, and then every large storm shows as
            intensity. ``False`` also turns `shrink` off.
        shrink
            Where the kernel holds few centres, lean on an estimate that is twice as wide. The paper does not,
            and then the map is NaN where ``b`` is under 2% of its median.

        Returns
        -------
        A map for each field.

        References
        ----------
        - Dirrler, Schlather and Strokorb, Conditionally max-stable random fields based on log Gaussian Cox
          processes. Equations 4.7 and 4.8.

        Examples
        --------
        >>> plane = xr.Dataset(coords={"y": range(24), "x": range(24)})
        >>> fields = plane.extremes.simulate(2, model=xe.Smith(2), seed=1)
        >>> round(float(fields.extremes.storm_intensity(storm_size=2).mean()), 2)
        1.0
        """
        from xr_extremes._methods.cox.estimate import storm_intensity

        return storm_intensity(
            self._fit(variable, None, coords),
            storm_size=storm_size,
            model=model,
            bandwidth=bandwidth,
            kernel=kernel,
            smooth_factor=smooth_factor,
            shrink=shrink,
        )
