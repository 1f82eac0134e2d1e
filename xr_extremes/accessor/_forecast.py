"""Methods for post-processing forecasts."""

from typing import Literal

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Seed
from xr_extremes._cf.types import Coords, Data, Dims, Names, Normalizer
from xr_extremes.accessor._base import Base, verb
from xr_extremes.accessor._types import Fixed, Model


class ForecastMethods(Base):
    @verb
    def fit_forecast(
        self,
        forecast: Data | str,
        *,
        center: Normalizer | None = None,
        spread: Normalizer | None = None,
        method: Literal["regression", "paper"] | None = None,
        members: Literal["max", "mean"] | None = None,
        model: Model | None = None,
        anisotropy: bool = False,
        fixed: Fixed = (),
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """Learn how these observations follow their forecasts, in order to correct new forecasts.

        Both get a GEV at each station with a shared shape, after any `center` and `spread` are taken out.
        A `BivariateBrownResnick` model is fitted to their extremal coefficients by weighted least squares.
        Values that are impossibly far out are left out, and their station is flagged.

        Parameters
        ----------
        forecast
            At the stations or on a grid, one run or an ensemble; or the name of a variable.
        center, spread
            Values like the forecast, or names of variables; see `forecast_normalization`. A list of names as
            `center` regresses the observations on those at each station, which gives a spread too.
        method
            How members are drawn for a new forecast. ``"regression"`` draws them around a regression on the
            forecasts at and near each station, with a spread that follows it. ``"paper"`` conditions the
            bivariate model, which is too confident in real storms. The default is ``"regression"``, unless
            there is a `center` or a `spread`.
        members
            An ensemble is reduced to its ``"mean"`` or its ``"max"``. The default is the mean for
            ``"regression"`` and the maximum for ``"paper"``.
        model
            A `BivariateBrownResnick` model, as the start of the search.
        anisotropy
            Let the dependence reach further in one direction.
        fixed
            The parameters of the model that are not estimated, as in `fit_dependence`.

        Returns
        -------
        A fit that is ready for ``conditional_simulate(new_forecast)``. The ``margin_`` variables are those of
        the observations and the ``forecast_fit_`` ones those of the forecasts. Those that end in ``p_value``
        are the Kolmogorov-Smirnov checks.

        References
        ----------
        - Oesting et al. (2017), Statistical post-processing of forecasts for extremes.
        - Gneiting et al. (2005), Calibrated probabilistic forecasting.

        Examples
        --------
        >>> gusts = xe.tutorial.gusts()
        >>> fit = gusts.observed[:500].extremes.fit_forecast(gusts.forecast[:500])
        >>> fit.extremes.conditional_simulate(gusts.forecast[500:503], n=20, seed=1).shape
        (20, 3, 20)
        """
        from xr_extremes._methods.dependence.fit import held
        from xr_extremes._methods.forecast.fit import fit_forecast
        from xr_extremes._models.protocol import DependenceSettings

        sample = self._fit(variable, dim, coords).sample
        settings = DependenceSettings("madogram", anisotropy, held(fixed), block=None)
        return fit_forecast(
            sample,
            forecast,
            center=center,
            spread=spread,
            method=method,
            members=members,
            model=model,
            settings=settings,
        )

    @verb
    def forecast_normalization(self, over: Names = (), *, variable: str | None = None) -> xr.Dataset:
        """The ``center`` and ``spread`` of an ensemble forecast.

        The centre is the largest of the members' means along `over`, such as the hours of a day. The spread
        is the standard deviation over both.

        Parameters
        ----------
        over
            The dimensions within one forecast, beside that of the members.

        Returns
        -------
        A Dataset with ``center`` and ``spread``, for `fit_forecast`.

        References
        ----------
        - Oesting et al. (2017), Statistical post-processing of forecasts for extremes. Equations 20 and 21.

        Examples
        --------
        >>> hours = xr.DataArray([[1.0, 3.0], [4.0, 6.0]], dims=("member", "hour"), name="wind")
        >>> float(hours.extremes.forecast_normalization(over="hour").center)
        5.0
        """
        from xr_extremes._methods.forecast.normalization import forecast_normalization

        return forecast_normalization(self._fit(variable).sample, over)

    @verb
    def bootstrap(self, n: int = 100, *, seed: Seed = None) -> xr.Dataset:
        """Refit a forecast fit to `n` records that are simulated from it, with the same gaps.

        Parameters
        ----------
        n
            The number of simulated records.

        Returns
        -------
        A Dataset over ``replicate`` with ``dependence``, ``shape``, the ``extremal_coefficient`` functions,
        and the ``rmse`` that the empirical coefficients have when the model is right.

        References
        ----------
        - Oesting et al. (2017), Statistical post-processing of forecasts for extremes. Section 6.4.

        Examples
        --------
        >>> gusts = xe.tutorial.gusts(count=5, days=150)
        >>> fit = gusts.observed.extremes.fit_forecast(gusts.forecast)
        >>> fit.extremes.bootstrap(2, seed=1).sizes["replicate"]
        2
        """
        from xr_extremes._methods.forecast.assess import bootstrap

        return bootstrap(self._fit(), n, Streams.from_seed(seed))

    @verb
    def cross_validate(self, n: int = 20, *, neighbors: int | None = 3, seed: Seed = None) -> xr.DataArray:
        """An ensemble for every time of a forecast fit, from a refit without its calendar month.

        Pass it to `score`. A `center` and a `spread` that the fit was given are not refitted.

        Parameters
        ----------
        n
            The number of members.
        neighbors
            A number draws each station by itself, given that many forecasts. None draws all stations
            together, so that members are coherent in space.

        Returns
        -------
        Members over ``realization``, at the times and stations of the fit.

        References
        ----------
        - Oesting et al. (2017), Statistical post-processing of forecasts for extremes. Section 5.2.

        Examples
        --------
        >>> gusts = xe.tutorial.gusts(count=5, days=150)
        >>> fit = gusts.observed.extremes.fit_forecast(gusts.forecast)
        >>> fit.extremes.cross_validate(n=5, seed=1).sizes["realization"]
        5
        """
        from xr_extremes._methods.forecast.assess import cross_validate

        return cross_validate(self._fit(), n, neighbors, Streams.from_seed(seed))
