"""Methods for choosing sites and judging ensembles."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array, Seed
from xr_extremes._cf.types import Coords, Data, Dims, Names, Quantity, Tail
from xr_extremes.accessor._base import Base, verb

Score: TypeAlias = Literal[
    "crps", "twcrps", "quantile_score", "energy_score", "variogram_score", "ks", "cvm", "variogram_rmse"
]


class VerificationMethods(Base):
    @verb
    def select_sites(
        self,
        n: int | None = None,
        *,
        per: Data | None = None,
        method: Literal["center", "pam", "random"] | None = None,
        seed: Seed = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> Data:
        """Choose a few sites that stand for the others, for `downscale` to condition on.

        Parameters
        ----------
        n
            The number of clusters for partitioning around medoids on the F-madogram of annual maxima. The
            default is the one with the highest mean silhouette, up to 60.
        per
            A coarse grid, for one site in each of its cells.
        method
            With `per`: the site nearest the ``"center"`` (the default), the medoid (``"pam"``), or a
            ``"random"`` one.

        Returns
        -------
        The data at those sites, with the coordinate ``site_index``. Pass it to `downscale` as ``sites=``.

        References
        ----------
        - Bechler et al. (2015), A spatial hybrid approach for downscaling of extreme precipitation fields.
          Section 5.
        - Rousseeuw (1987), Silhouettes.

        Examples
        --------
        >>> rain = xe.tutorial.stations(count=5).pr
        >>> rain.extremes.select_sites(2).site_index.size
        2
        """
        from xr_extremes._methods.hybrid.sites import select_sites

        return select_sites(self._fit(variable, dim, coords), n, per, method, Streams.from_seed(seed))

    @verb
    def score(
        self,
        observed: Data | Quantity,
        *,
        reference: Data | Quantity | None = None,
        scores: Score | Sequence[Score] | None = None,
        keep: Names = (),
        fair: bool = False,
        quantile: float = 0.95,
        threshold: Data | Quantity | None = None,
        tail: Tail = "upper",
        order: float = 0.5,
        weights: Array | xr.DataArray | Sequence[Sequence[float]] | None = None,
        member: str | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """Score an ensemble against observations.

        Smaller is better. Gaps are left out and units are converted.

        On a GEV fit it gives ``crps`` and ``quantile_score`` in closed form.

        Parameters
        ----------
        observed
            What happened: a field, a series or one value.
        reference
            Another ensemble, or a single field. Each score then gets a ``_skill``: one minus its ratio to the
            reference's.
        scores
            Some of ``"crps"``, ``"quantile_score"``, ``"energy_score"``, ``"variogram_score"``, ``"ks"``,
            ``"cvm"`` and ``"variogram_rmse"``. The default is all, but for the variogram score on large
            grids. ``ks`` and ``cvm`` compare the pooled values, and ``cvm`` is the integral of their squared
            gap in data units.
        keep
            Dimensions not to average over. Only the CRPS, ``twcrps`` and the quantile score can keep space.
        fair
            Remove the bias that a small ensemble gives the CRPS and the energy score.
        quantile
            The quantile that the quantile score judges.
        threshold
            A value or a map. It adds the score ``"twcrps"``: the CRPS with all its weight beyond the
            threshold. That judges extremes fairly. A score on the days with extreme observations rewards a
            forecast that always warns.
        tail
            ``"lower"`` puts that weight below the threshold.
        order
            The power of the differences in the variogram score.
        weights
            A matrix of weights for the pairs of sites in the variogram score.
        member
            The dimension of the members, if it is not ``realization``, ``member``, ``number`` or the like.

        Returns
        -------
        A Dataset with a variable for each score.

        References
        ----------
        - Gneiting and Raftery (2007), Strictly proper scoring rules.
        - Gneiting and Ranjan (2011), Comparing density forecasts using threshold- and quantile-weighted
          scoring rules.
        - Scheuerer and Hamill (2015), Variogram-based proper scoring rules.
        - Ferro (2014), Fair scores for ensemble forecasts.
        - Friederichs and Thorarinsdottir (2012), Forecast verification for extreme value distributions.

        Examples
        --------
        >>> members = xr.DataArray([1.0, 2.0, 4.0], dims="realization")
        >>> round(float(members.extremes.score(2.0).crps), 3)
        0.333
        """
        from xr_extremes._methods.verification.options import ScoreOptions
        from xr_extremes._methods.verification.score import score

        options = ScoreOptions.checked(scores, keep, fair, quantile, order, weights, threshold, tail)
        return score(self._fit(variable, dim, coords), observed, reference, member, options)

    @verb
    def rank_histogram(
        self,
        observed: Data | Quantity,
        *,
        bins: int | None = None,
        keep: Names = (),
        member: str | None = None,
        variable: str | None = None,
        dim: Dims = None,
        coords: Coords = None,
    ) -> xr.DataArray:
        """How often the observation has each rank among the members.

        A calibrated ensemble has the same share at every rank. A U means that it is too narrow, and a slope
        that it is biased. Ties are shared among their ranks, and gaps are left out.

        Parameters
        ----------
        observed
            What happened. To look at storms alone, mask it where the forecast is low, and not where it is low
            itself.
        bins
            Merge the ranks into so many equal classes. The default is one more than the members.
        keep
            Dimensions whose values each get a histogram of their own.
        member
            The dimension of the members, as in `score`.

        Returns
        -------
        Shares over ``rank``, which add up to 1. Rank 1 is below all members.

        References
        ----------
        - Hamill (2001), Interpretation of rank histograms.

        Examples
        --------
        >>> members = xr.DataArray([1.0, 2.0, 4.0], dims="realization")
        >>> members.extremes.rank_histogram(3.0).values.tolist()
        [0.0, 0.0, 1.0, 0.0]
        """
        from xr_extremes._methods.verification.ranks import rank_histogram

        kept = [keep] if isinstance(keep, str) else list(keep)
        return rank_histogram(self._fit(variable, dim, coords).sample, observed, bins, kept, member)
