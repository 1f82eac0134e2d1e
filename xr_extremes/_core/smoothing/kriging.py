"""A field at other places: a trend in covariates, and a Gaussian residual with a nugget."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree, distance

from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array

_MOST_SITES = 300  # Of one linear system.
_CLUSTERS = 10
_NEIGHBOURS = 24
_VALUES_A_BATCH = 2**21
_NUGGETS = (0.001, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.95)
_RANGE_COUNT = 7
_SAME_PLACE = 1e-5  # Of the range.


@dataclass(frozen=True)
class _Correlation:
    """Matern, with the smoothness 1/2 if `rough` and else 3/2."""

    range: float
    nugget: float
    rough: bool

    def apart(self, distances: Array) -> Array:
        scaled = distances / self.range
        shape = np.exp(-scaled) if self.rough else (1 + 2 * scaled) * np.exp(-2 * scaled)
        return (1 - self.nugget) * shape

    def among(self, distances: Array) -> Array:
        return self.apart(distances) + self.nugget * np.eye(distances.shape[-1])

    def towards(self, distances: Array) -> Array:
        """From (target, site) distances. A target on a site is that site, and shares its nugget."""
        nearest = np.arange(distances.shape[1]) == distances.argmin(axis=1)[:, None]
        return self.apart(distances) + self.nugget * (nearest & (distances < _SAME_PLACE * self.range))


@dataclass(frozen=True)
class _Model:
    correlation: _Correlation
    variance: Array
    slopes: Array
    slope_covariance: Array  # For the variance 1.
    log_likelihood: float


def _restricted_fit(correlation: _Correlation, distances: Array, design: Array, values: Array) -> _Model:
    """Generalised least squares, with the restricted likelihood of Patterson and Thompson (1971)."""
    root = np.linalg.cholesky(correlation.among(distances))
    white = linalg.solve_triangular(root, np.column_stack([design, values]), lower=True)
    design, values = np.split(white, [design.shape[1]], axis=1)
    information = design.T @ design
    covariance = np.linalg.inv(information)
    slopes = covariance @ design.T @ values
    freedom = max(len(values) - design.shape[1], 1)
    variance = np.maximum(((values - design @ slopes) ** 2).sum(axis=0) / freedom, 1e-300)
    volume = 2 * np.log(root.diagonal()).sum() + np.linalg.slogdet(information)[1]
    return _Model(
        correlation, variance, slopes, covariance, -(freedom * np.log(variance).mean() + volume) / 2
    )


def _spread_and_clustered(points: Array, tree: KDTree) -> Array:
    """Few enough sites for a likelihood, among which are both long and short distances."""
    if len(points) <= _MOST_SITES:
        return np.arange(len(points))
    by_place = np.lexsort(tuple(points.T))
    spread = np.random.default_rng(0).choice(by_place, _MOST_SITES // 2, replace=False)
    clusters = tree.query(points[spread[:_CLUSTERS]], k=_MOST_SITES // (2 * _CLUSTERS))[1]
    return np.union1d(spread, clusters)


def _likeliest(points: Array, design: Array, values: Array) -> _Model:
    distances = distance.cdist(points, points)
    longest = distances.max() or 1.0
    shortest = np.median(np.where(distances > 0, distances, longest).min(axis=1))
    choices = itertools.product(np.geomspace(shortest, longest, _RANGE_COUNT), _NUGGETS, (True, False))
    models = (_restricted_fit(_Correlation(*choice), distances, design, values) for choice in choices)
    return max(models, key=lambda model: model.log_likelihood)


def _designs(covariates: Array, wanted: Array) -> tuple[Array, Array]:
    """Orthogonal columns at the sites, the first constant, and the same combinations at the targets."""
    centre = covariates.mean(axis=0)
    spread = np.where(covariates.std(axis=0) > 0, covariates.std(axis=0), 1)
    scaled = [(one - centre) / spread for one in (covariates, wanted)]
    sizes, axes = np.linalg.eigh(scaled[0].T @ scaled[0])
    useful = axes[:, sizes > 1e-8 * len(covariates)]
    own, other = (np.column_stack([np.ones(len(one)), one @ useful]) for one in scaled)
    return own, other


def krige(
    points: Array, values: Array, covariates: Array, targets: Array, wanted: Array
) -> tuple[Array, Array]:
    """The mean and the variance at the `targets`, whose covariates are `wanted`.

    The columns of the (site, case) values share their correlation.
    """
    design, wanted_design = _designs(covariates, wanted)
    tree = KDTree(points, balanced_tree=False)
    some = _spread_and_clustered(points, tree)
    model = _likeliest(points[some], design[some], values[some])
    correlation = model.correlation
    columns = np.column_stack([values - design @ model.slopes, design])

    whole = len(points) <= _MOST_SITES
    inverse = np.linalg.inv(correlation.among(distance.cdist(points, points))) if whole else None
    cases = values.shape[1]
    mean = np.empty((len(targets), cases))
    variance = np.empty_like(mean)
    for part in batches(len(targets), _VALUES_A_BATCH // _NEIGHBOURS**2):
        if inverse is not None:
            towards = correlation.towards(distance.cdist(targets[part], points))
            weights = towards @ inverse
            carried = weights @ columns
        else:
            distances, near = tree.query(targets[part], k=_NEIGHBOURS)
            towards = correlation.towards(distances)
            among = np.linalg.norm(points[near][:, :, None] - points[near][:, None], axis=-1)
            weights = np.linalg.solve(correlation.among(among), towards[..., None])[..., 0]
            carried = np.einsum("ij,ijk->ik", weights, columns[near])
        mean[part] = wanted_design[part] @ model.slopes + carried[:, :cases]
        # What the neighbours do not share of the target's covariates rests on the slopes.
        beyond = wanted_design[part] - carried[:, cases:]
        of_slopes = ((beyond @ model.slope_covariance) * beyond).sum(axis=1)
        unexplained = np.maximum(1 - (weights * towards).sum(axis=1) + of_slopes, 0)
        variance[part] = unexplained[:, None] * model.variance
    return mean, variance
