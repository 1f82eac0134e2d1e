"""Methods that pick the extremes out of a record."""

from collections.abc import Sequence
from typing import Literal

from xr_extremes._cf.types import (
    Absent,
    Coords,
    Data,
    Dims,
    Duration,
    Functional,
    Region,
    Tail,
)
from xr_extremes.accessor._base import Base, verb


class ExtractionMethods(Base):
    @verb
    def block_maxima(
        self,
        block: str = "auto",
        *,
        duration: Duration | Sequence[Duration] | None = None,
        statistic: Literal["auto", "sum", "mean"] = "auto",
        fixed_interval_correction: bool = False,
        min_coverage: float = 0.8,
        tail: Tail = "upper",
        missing: Absent = "auto",
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Data:
        """The maximum of each block of time, labelled by the block's start.

        Parameters
        ----------
        block
            ``"auto"`` is a year, begun in the off-season if the record has one. Else a pandas frequency, such
            as ``"YS-OCT"`` for water years or ``"QS-DEC"`` for seasons.
        duration
            The lengths of running windows, such as ``["1h", "6h", "1D"]``, whose maxima lie along a new
            dimension ``duration``. Each is a multiple of the time step. A window counts in the block where it
            ends. A window of rain with gaps holds what was measured. Any other needs 90% of its steps.
        statistic
            Of a window. ``"auto"`` is the ``"sum"`` of amounts, such as mm, and the ``"mean"`` of all else,
            such as mm/h or a temperature. The units stay as they are.
        fixed_interval_correction
            Raise maxima of rain to those of windows that may begin at any moment, by n / (n - 1/8) for a
            window of n steps (Weiss 1964). A daily gauge so gives the wettest 24 hours.
        min_coverage
            The share of its time steps that a block needs. A block with fewer is left out, and a cell with
            fewer values is NaN there. Only the season that the record covers counts. A cell needs that share
            also with each month weighted by how often its extremes fall there, so that a year without its
            summer gives no maximum of heat.
        tail
            ``"lower"`` gives minima.
        missing
            What absent rows and NaN are: ``"gaps"``, of which nothing is known, or ``"dry"``, below every
            extreme, as in a table of wet days only. ``"auto"`` takes the likelier, and warns if in doubt.

        Returns
        -------
        A DataArray or a Dataset, as the input is. A Dataset keeps the variables that have no time.

        References
        ----------
        - Coles (2001), An introduction to statistical modeling of extreme values.
        - Weiss (1964), Ratio of true to fixed-interval maximum rainfall.

        Examples
        --------
        >>> xe.tutorial.temperature().tasmax.extremes.block_maxima().sizes["time"]
        40
        >>> xe.tutorial.precipitation().pr.extremes.block_maxima(duration=["1D", "5D"]).dims
        ('duration', 'time', 'lat', 'lon')
        """
        from xr_extremes._methods.margins.blocks import block_maxima

        return block_maxima(
            self._fit(variable, dim, coords).sample,
            block,
            min_coverage,
            tail,
            missing,
            duration=duration,
            statistic=statistic,
            corrected=fixed_interval_correction,
        )

    @verb
    def events(
        self,
        risk: Functional | Region = "mean",
        *,
        n: int | None = None,
        quantile: float | None = None,
        separation: Duration = "5D",
        region: Region | None = None,
        tail: Tail = "upper",
        min_coverage: float | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Data:
        """The most extreme time steps, one for each event, largest first.

        The coordinate ``risk`` gives the size of each.

        Parameters
        ----------
        risk
            What measures a field: ``"mean"`` (by area), ``"sum"``, ``"median"``, ``"max"``, ``"min"``,
            ``"energy"`` (root mean square), a quantile such as 0.9, a function of a one-dimensional array, or
            a region, which means the mean over it.
        n
            Keep this many of the largest. Dask input stays lazy if `n` alone is given, and the result then
            has no time index.
        quantile
            Keep those above this quantile of the sizes. Without `n` the default is 0.95.
        separation
            Events are more than this far apart.
        region
            A mask or weights, a shapely geometry, or labels such as ``{"lat": 40, "lon": -4}``. A
            numbered mask means all its regions together.
        tail
            ``"lower"`` gives the smallest.
        min_coverage
            The share of the region's weight that must have data for a time step to be ranked. Sites that
            never have data do not count. By default a step needs half the weight of the best covered one,
            or a quarter with at least 12 sites, and the maximum is ranked at every step.

        Returns
        -------
        The data at those time steps, as a DataArray or a Dataset like the input.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> rain.extremes.events(n=3).sizes["time"]
        3
        """
        from xr_extremes._methods.margins.events import events

        sample = self._fit(variable, dim, coords).sample
        return events(sample, risk, n, quantile, separation, region, tail, min_coverage)
