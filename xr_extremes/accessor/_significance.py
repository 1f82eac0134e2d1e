"""Reading many tests at once."""

import xarray as xr

from xr_extremes._cf.types import Coords, Names
from xr_extremes.accessor._base import Base, verb


class SignificanceMethods(Base):
    @verb
    def significant(
        self,
        false_discovery_rate: float = 0.05,
        *,
        over: Names | None = None,
        variable: str | None = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """Which cells of a map of p-values are significant, with the false discovery rate held.

        By chance alone, one cell in twenty has a p-value below 0.05. This picks cells so that, on average,
        at most the given share of those picked are false (Benjamini and Hochberg 1995).

        Parameters
        ----------
        false_discovery_rate
            That share. It also holds where neighbours move together, and then errs on the safe side: for
            such fields Wilks (2016) takes 0.1 to test the map as a whole at 5%.
        over
            The dimensions of one map. By default they are those of space, and each value of any other has
            a map of its own. Without positions they are all but ``margin_term``.
        variable
            On a Dataset, the name of the p-values, unless just one map has a name that ends in ``p_value``.

        Returns
        -------
        True for the significant cells. A cell without a p-value is False, and does not count as a test.

        References
        ----------
        - Benjamini and Hochberg (1995), Controlling the false discovery rate.
        - Wilks (2016), The stippling shows statistically significant grid points.

        Examples
        --------
        >>> fit = xe.tutorial.temperature().extremes.fit_margins("gumbel", location=["year"])
        >>> p = fit.margin_coefficient_p_value.sel(margin_term="location_year")
        >>> p.extremes.significant(false_discovery_rate=0.1).dims
        ('lat', 'lon')
        """
        from xr_extremes._methods.margins.significance import significant

        return significant(self._obj, false_discovery_rate, over, variable, coords)
