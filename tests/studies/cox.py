"""The study of Dirrler, Schlather and Strokorb (section 6), beside their figures 10 and 11."""

import itertools

import numpy as np
from scipy.spatial import KDTree

import xr_extremes as xe
from tests.support import grid
from xr_extremes._cf.sample import Sample
from xr_extremes._core.cox import contrast, intensity
from xr_extremes._models.storms import patterns
from xr_extremes._models.storms.centres import Storms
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


def relative_variance(found, truth):
    """Their equation 6.2, and the same without the square, which is the size of their figures."""
    ratios = np.array(found) / truth
    means = np.nanmean(ratios, axis=(1, 2), keepdims=True)
    errors = np.abs(ratios / np.where(means > 0, means, np.nan) - 1)
    return np.array([np.nanmean(errors**2), np.nanmean(errors)])


def share_found(drawn, storms):
    """Of the true centres inside the window, and of the found ones that are true."""
    hits = true = 0
    for x, y, found in zip(drawn.storm_x.values, drawn.storm_y.values, storms.centres, strict=True):
        centres = np.c_[y, x][(x > 0) & (x < 10) & (y > 0) & (y < 10)]
        hits, true = hits + (KDTree(found).query(centres)[0] < 0.1).sum(), true + len(centres)
    return hits / true, hits / sum(map(len, storms.centres))


def one_setting(model, n):
    drawn = grid(101, 101, 0.1).extremes.simulate(n, model=model, storms=True, seed=1)
    fields, truth, generator = (
        Fields.of(Sample(drawn.field)),
        drawn.intensity.values,
        np.random.default_rng(2),
    )
    storms, everywhere = Storms.of(fields, model), np.ones((101, 101), bool)
    # The oracle sees the Cox process itself, whose intensity has the mean exp(variance / 2).
    oracle = [
        contrast.as_cox_sample(
            np.empty((0, 2)), 0 * psi, psi * np.exp(model.variance / 2), fields.steps, generator
        )
        for psi in truth
    ]
    ours = relative_variance([storms.intensity(k, storms.bandwidth)[0] for k in range(n)], truth)
    own_bandwidth = intensity.automatic_bandwidth(sum(map(len, oracle)), n * 100)
    theirs = [
        relative_variance(
            [intensity.epanechnikov_intensity(p, fields.steps, width, everywhere) for p in oracle], truth
        )
        for width in (storms.bandwidth, own_bandwidth)
    ]
    groups, radii = [slice(k, k + POOLED) for k in range(0, n, POOLED)], patterns.contrast_radii(fields, 1.0)
    sums = patterns.pair_sums(oracle, fields, radii)
    found = [drawn.field[rows].extremes.fit_dependence(model) for rows in groups]
    fits = [
        [one.dependence.values[:2] for one in found],
        [[one.dependence_contrast_variance, one.dependence_contrast_range] for one in found],
        [patterns.fit_patterns(sums[rows], radii, model.smoothness, {}) for rows in groups],
    ]
    errors = ((np.array(fits) - [model.variance, model.range]) ** 2).mean(axis=1)
    return (
        storms.bandwidth,
        ours,
        (*theirs, relative_variance(np.ones_like(truth), truth)),
        errors,
        share_found(drawn, storms),
        share_found(drawn, Storms.of(fields, xe.CoxExtremal)),
        np.mean(fits[0], axis=0),
    )


def run(tiny):
    yield (
        "smoothness range variance | bandwidth; squared and absolute: MRV (paper), a flat map's, ratios to "
        "the oracle at that bandwidth and at its own (paper) | MSE over groups of "
        f"{POOLED}: variance refined, by contrast, oracle's (paper), and so for the range | mean estimates "
        "| centres found and true, with and without the size"
    )
    for number, (smoothness, length, variance) in enumerate(SETTINGS[:1] if tiny else SETTINGS):
        width, ours, (theirs, tuned, flat), errors, sized, plain, means = one_setting(
            xe.CoxExtremal(variance, length, smoothness, 1), 3 if tiny else 1000
        )
        yield (
            f"{smoothness} {length} {variance} | {width:.2f} {ours.round(2)} ({PAPER_MRV[number]}) "
            f"{flat.round(2)} {(ours / theirs).round(2)} {(ours / tuned).round(2)} "
            f"({PAPER_RATIOS[number]}) | {errors[0, 0]:.2f} {errors[1, 0]:.2f} {errors[2, 0]:.2f} "
            f"({PAPER_VARIANCE[number]}) {errors[0, 1]:.2f} {errors[1, 1]:.2f} {errors[2, 1]:.2f} "
            f"({PAPER_RANGE[number]}) | {means[0]:.2f} {means[1]:.2f} | {sized[0]:.2f} {sized[1]:.2f} "
            f"{plain[0]:.2f} {plain[1]:.2f}"
        )
