"""Methods for choosing sites and judging ensembles."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xr_extremes._base.types import Seed
from xr_extremes.accessor._base import Base, Coords, Data


class VerificationMethods(Base):
    def select_sites(
        self,
        n: int | None = None,
        *,
        per: Data | None = None,
        method: str | None = None,
        seed: Seed = None,
        variable: str | None = None,
        dim: str | None = None,
        coords: Coords = None,
    ) -> Any:
        """Choose sites to condition on (Bechler et al. 2015, section 5).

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
        """
        return self._call("hybrid.sites.select_sites", locals())

    def score(
        self,
        observed: Any,
        *,
        reference: Any = None,
        scores: str | Sequence[str] | None = None,
        keep: str | Sequence[str] = (),
        fair: bool = False,
        quantile: float = 0.95,
        order: float = 0.5,
        weights: Any = None,
        member: str | None = None,
        variable: str | None = None,
        dim: str | None = None,
        coords: Coords = None,
    ) -> xr.Dataset:
        """Score an ensemble against observations.

        Smaller is better. Gaps are left out and units are converted.

        On a GEV fit it gives ``crps`` and ``quantile_score`` in closed form.

        Parameters
        ----------
        reference
            Another ensemble, or a single field. Each score then gets a ``_skill``: one minus its ratio to the
            reference's.
        scores
            Some of ``"crps"``, ``"quantile_score"``, ``"energy_score"``, ``"variogram_score"``, ``"ks"``,
            ``"cvm"`` and ``"variogram_rmse"``. The default is all, but for the variogram score on large
            grids. ``ks`` and ``cvm`` compare the pooled values, and ``cvm`` is the integral of their squared
            gap in data units.
        keep
            Dimensions not to average over. Only the first two scores can keep space.
        fair
            Remove the bias that a small ensemble gives the CRPS and the energy score.
        quantile
            Of the quantile score.
        order, weights
            The power of the variogram score, and a matrix of weights for its pairs of sites.
        member
            The dimension of the members, if it is not ``realization``, ``member``, ``number`` or the like.

        Examples
        --------
        >>> members = xr.DataArray([1.0, 2.0, 4.0], dims="realization")
        >>> round(float(members.extremes.score(2.0).crps), 3)
        0.333
        """
        return self._call("verification.score.score", locals())
