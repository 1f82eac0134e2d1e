"""The study of Dirrler, Schlather and Strokorb (section 6), beside their figures 10 and 11."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.spatial import KDTree

import xr_extremes as xe
from tests.support import grid, quietly
from xr_extremes._base.random import Streams
from xr_extremes._cf.sample import Sample
from xr_extremes._core.cox import contrast, intensity, shrinkage
from xr_extremes._core.resampling import Resampler
from xr_extremes._models.storms import estimate
from xr_extremes._models.storms.centres import Storms
from xr_extremes._models.storms.patterns import contrast_radii
from xr_extremes._models.storms.plane import Fields

SETTINGS = list(itertools.product((0.5, 1, 2, np.inf), (1, 2), (1, 2)))
# A row for each smoothness.
PAPER_MRV = np.ravel(
    [[0.75, 1.11, 0.58, 0.80], [0.65, 0.92, 0.49, 0.61], [0.60, 0.83, 0.45, 0.51], [0.67, 0.93, 0.46, 0.55]]
)
PAPER_RATIOS = np.ravel(
    [[1.25, 1.20, 1.12, 1.12], [1.25, 1.21, 1.07, 1.10], [1.29, 1.28, 1.01, 0.98], [1.36, 1.26, 1.11, 1.11]]
)
PAPER_RANGE = np.ravel(
    [[0.09, 0.21, 0.83, 0.64], [0.12, 0.11, 0.74, 0.53], [0.09, 0.09, 0.70, 0.56], [0.12, 0.12, 0.41, 0.29]]
)
PAPER_VARIANCE = np.ravel(
    [[0.09, 0.84, 0.10, 0.76], [0.10, 0.89, 0.11, 0.85], [0.10, 0.96, 0.11, 0.87], [0.12, 1.13, 0.11, 0.84]]
)
POOLED = 50
GROUPS = 6
MAPS = 100


def absolute_errors(found, truth):
    """For each field: their equation 6.2 without the square, which is the size of their figures."""
    ratios = np.array(found) / truth
    return np.nanmean(np.abs(ratios / np.nanmean(ratios, axis=(1, 2), keepdims=True) - 1), axis=(1, 2))


def share_found(drawn, storms):
    """Of the true centres inside the window, and of the found ones that are true."""
    hits = true = 0
    for x, y, found in zip(drawn.storm_x.values, drawn.storm_y.values, storms.centres, strict=True):
        centres = np.c_[y, x][(x > 0) & (x < 10) & (y > 0) & (y < 10)]
        hits, true = hits + (KDTree(found).query(centres)[0] < 0.1).sum(), true + len(centres)
    return hits / true, hits / sum(map(len, storms.centres))


def with_true_centres(storms, drawn):
    """As in the paper, which is given those inside the window."""
    given = replace(storms)
    cells = np.stack([drawn.storm_y, drawn.storm_x], axis=-1) / storms.fields.steps
    vars(given)["found"] = [one[((one > -0.5) & (one < 100.5)).all(axis=1)] for one in cells]
    return given


def oracle_errors(truth, variance, steps):
    """With our estimator and rule, and with equation 6.1 at the bandwidth that is best in hindsight."""
    generator = np.random.default_rng(2)
    # The oracle sees the Cox process itself, whose intensity has the mean exp(variance / 2).
    patterns = [
        contrast.as_cox_sample(np.empty((0, 2)), 0 * psi, psi * np.exp(variance / 2), steps, generator)
        for psi in truth
    ]
    counts = np.array([shrinkage.cell_counts(one, steps, truth.shape[1:]) for one in patterns])
    even = np.ones_like(counts)
    width = shrinkage.cross_validated_bandwidth(counts[:20], even[:20], steps, 0.2)
    same_rule = absolute_errors(shrinkage.shrunken_intensity(counts, even, steps, width)[0], truth)

    def plain(width):
        maps = [intensity.as_smooth(one, steps, width, even[0] > 0, False) for one in counts]
        return absolute_errors(np.maximum(maps, 0), truth)

    return same_rule, min(map(plain, (1, 1.3, 1.7, 2.2)), key=np.mean)


def maps_line(drawn, model):
    """Without the storm size."""
    storms, truth = Storms.of(Fields.of(Sample(drawn.field)), xe.CoxExtremal), drawn.intensity.values
    found = drawn.field.extremes.storm_intensity()
    ours = absolute_errors(found.values, truth)
    others = [
        *oracle_errors(truth, model.variance, storms.fields.steps),
        absolute_errors(np.ones_like(truth), truth),
        absolute_errors(drawn.field.extremes.storm_intensity(shrink=False).values, truth),
    ]
    ratios = [ours.mean() / other.mean() for other in others]
    noise = max(np.std(ours - r * other) / other.mean() for r, other in zip(ratios, others, strict=True))
    singly = [Storms.of(Fields.of(Sample(one)), xe.CoxExtremal) for one in drawn.field]
    alone = SimpleNamespace(centres=[one.centres[0] for one in singly])
    return (
        f"{found.bandwidth:.2f} {ours.mean():.2f} {np.round(ratios, 2)} +-{noise / len(ours) ** 0.5:.3f} | "
        f"{np.round(share_found(drawn, storms), 3)} {np.round(share_found(drawn, alone), 3)}"
    )


def estimates(drawn, model):
    """(default and contrast with found centres, then with true ones, [variance, range])."""
    with quietly():
        fit = drawn.field.extremes.fit_dependence(model)
    storms = with_true_centres(Storms.of(Fields.of(Sample(drawn.field)), model), drawn)
    radii = contrast_radii(storms.fields, model.storm_size)
    by_contrast = estimate._by_contrast(storms, radii, {}, Streams(0), None)[0]
    blocks = Resampler(np.arange(storms.fields.count)).merged(20)
    refined, _ = estimate._refined(storms, by_contrast, ["variance", "range"], radii[-1], blocks)
    own_contrast = [fit.dependence_contrast_variance, fit.dependence_contrast_range]
    return [fit.dependence.values[:2], own_contrast, refined[:2], by_contrast]


def run(tiny):
    yield (
        "smoothness range variance | bandwidth, absolute error, its ratios to the oracle by our rule, the "
        "paper's oracle at its best, a flat map and shrink=False, their largest standard error | centres "
        "found and true, in all fields and one at a time | the paper's error and ratio"
    )
    yield (
        f"    over groups of {POOLED} fields, by default and contrast with found centres, then with true "
        "ones: MSE of the range, the default's standard error (paper) | MSE of the variance (paper) | means"
    )
    for number, (smoothness, length, variance) in enumerate(SETTINGS[:1] if tiny else SETTINGS):
        model, n = xe.CoxExtremal(variance, length, smoothness, 1), 3 if tiny else GROUPS * POOLED
        drawn = grid(101, 101, 0.1).extremes.simulate(n, model=model, storms=True, seed=number + 100)
        maps = maps_line(drawn.isel(realization=slice(MAPS)), model)
        yield f"{smoothness} {length} {variance} | {maps} | {PAPER_MRV[number]} {PAPER_RATIOS[number]}"

        groups = [drawn.isel(realization=slice(k, k + POOLED)) for k in range(0, n, POOLED)]
        fits = np.array([estimates(group, model) for group in groups])
        squares = (fits - [variance, length]) ** 2
        of_variance, of_range = squares.mean(axis=0).T.round(2)
        yield (
            f"    {of_range} +-{squares[:, 0, 1].std() / len(fits) ** 0.5:.2f} ({PAPER_RANGE[number]}) | "
            f"{of_variance} ({PAPER_VARIANCE[number]}) | {fits[:, 0].mean(axis=0).round(2)}"
        )
