"""Skill on the Iberian summers: coarsened 3 by 3, and downscaled back with the default options."""

import numpy as np

from tests.support import cell_means, iberian_summers


def skill(variable, n, masked=True):
    summers = iberian_summers(variable).isel(lat=slice(15), lon=slice(27))
    fine = summers[variable]
    coarse, days = cell_means(fine), fine.mean(["lat", "lon"]).to_series().nlargest(40).index
    fit, truth = (
        coarse.extremes.downscale(summers.orog.where(fine[0].notnull() | (not masked)), location=["orog"]),
        fine.sel(time=days),
    )
    draws = fit.extremes.conditional_simulate(coarse.sel(time=days), n=n, seed=1)
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    own, of_cells = (data.extremes.fit_margins().extremes.return_level(20) for data in (fine, coarse))
    return {
        "CRPS": draws.extremes.score(truth).crps.item(),
        "90% coverage": ((low <= truth) & (truth <= high)).where(truth.notnull()).mean().item(),
        "error of the 20-year level": abs(fit.extremes.return_level(20) - own).mean().item(),
        "that of the coarse cells": abs(np.kron(of_cells, np.ones((3, 3))) - own).mean().item(),
    }


def run(tiny):
    for variable, masked in (("tasmax", True), ("pr", True), ("tasmax", False))[: 1 if tiny else None]:
        figures = skill(variable, 3 if tiny else 100, masked)
        yield f"{variable}, sea {masked=}: " + ", ".join(f"{name} {x:.3f}" for name, x in figures.items())
