import functools
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.benchmarks.timing import (
    GIVEN,
    compared,
    halton_sites,
    peak_memory,
    peer_conditional,
    r_peer,
    seconds,
    square,
)
from tests.support import grid, load, planar, points
from xr_extremes._core.maxstable.exceedances import CensoredLikelihood

MODEL = xe.BrownResnick(3, 1)
SCRATCH = tempfile.TemporaryDirectory()
R_SQUARE = "a <- seq(0, 10, length={}); s <- as.matrix(expand.grid(a, a))"


def text_file(values):
    path = Path(tempfile.mkdtemp(dir=SCRATCH.name), "values.txt")
    np.savetxt(path, values)
    return path


def r_table(values):
    return f'unname(as.matrix(read.table("{text_file(values)}", na.strings="nan")))'


def pairwise(tiny):
    for name, variable, model, theirs in (
        ("ushcn_summer_tmax", "tasmax", "brown-resnick", '"brown"'),
        ("swiss_rainfall", "rainfall", "extremal-t", '"tpowexp", nugget=0'),
    ):
        data = planar(load(f"classic/{name}.nc"))[variable][:, : 20 if tiny else None]
        setup = (
            ""
            if tiny
            else f"z <- apply({r_table(data.values)}, 2, gev2frech, emp=TRUE); "
            f"s <- {r_table(np.c_[data.x, data.y])}"
        )
        peer = r_peer(tiny, "SpatialExtremes", setup, f"fitmaxstab(z, s, {theirs})")
        yield compared(
            f"Pairwise fit, {name}, {model}",
            seconds(functools.partial(data.extremes.fit_dependence, model)),
            "SpatialExtremes",
            peer,
            30,
        )


def simulation(tiny):
    models = {'"brown"': MODEL, '"tpowexp", nugget=0, DoF=4': xe.ExtremalT(3, 1, 4)}
    for (theirs, model), large in zip(models.items(), ((50, 20, 30), (30, 3, 100)), strict=True):
        for side, n, target in [(10, 100, 1)] + [large] * (not tiny):
            peer = r_peer(
                tiny,
                "SpatialExtremes",
                R_SQUARE.format(side),
                f'rmaxstab({n}, s, {theirs}, range=3, smooth=1, control=list(method="exact"))',
            )
            ours = seconds(functools.partial(square(side).extremes.simulate, n, model=model, seed=1))
            yield compared(
                f"{n} exact {model.name} fields on {side**2} sites", ours, "SpatialExtremes", peer, target
            )
    side = 10 if tiny else 316
    code = "from tests.benchmarks.timing import square\nm = xe.BrownResnick(3, 1)\n"
    code += f"square(9).extremes.simulate(model=m)\nsquare({side}).extremes.simulate(model=m, seed=1)"
    yield "One exact field on {0} x {0}: {1:.1f} s, {2:.2f} GiB; target 2 GiB".format(
        side, *peak_memory(code)
    )


def conditioning(tiny):
    at = grid(21, 21, 0.49).pipe(lambda g: g.assign_coords(x=g.x + 0.1, y=g.y + 0.1))
    for sites, n, target in [(12, 1, 500)] + [(12, 10, 500), (25, 1, 100)] * (not tiny):
        given = points(halton_sites(sites), GIVEN[:sites])
        draw = functools.partial(given.extremes.conditional_simulate, at=at, n=n, model=MODEL, seed=1)
        peer = peer_conditional(tiny, sites, n)
        yield compared(f"{n} draws given {sites} sites", seconds(draw), "SpatialExtremes", peer, target)
    many = points(halton_sites(15 if tiny else 119)).extremes.simulate(model=MODEL, seed=2)[0]
    ours = seconds(lambda: many.extremes.conditional_simulate(at=at, n=100, model=MODEL, seed=1), 1)
    yield f"100 draws given {many.size} sites: {ours:.3g} s; target 130 s"


@functools.cache
def censored_events():
    events = square(5).extremes.simulate(1000, model=MODEL, process="pareto", seed=3).values.reshape(1000, 25)
    largest = np.sort(events.max(axis=1))[::-1]
    return events[events.max(axis=1) > largest[100]] / largest[99:101].mean()


@functools.cache
def mvpot(tiny):
    """Seconds for one evaluation, and the standard deviation of its value."""
    setup = (
        f"x <- {r_table(censored_events())}; x <- lapply(1:100, function(i) x[i, ]); {R_SQUARE.format(5)}; "
        "v <- genVecQMC(499, 24)"
    )
    call = (
        "replicate(30, censoredLikelihoodBR(x, as.data.frame(s), function(h) sqrt(sum(h^2)) / 3, rep(1, "
        "25), v$primeP, v$genVec))"
    )
    found = r_peer(tiny, "mvPot", setup, call, "sd(r)")
    return (found[0] / 30, found[1]) if found else (None, 0.018)


def censored(tiny):
    sites, events, (peer, error) = np.indices((5, 5)).reshape(2, -1).T * 2.5, censored_events(), mvpot(tiny)
    g = cdist(sites, sites) / 3
    seeds = range(20 if tiny else 100)
    for count in 2 ** np.arange(8, 9 if tiny else 15):
        spread = np.std(
            [CensoredLikelihood(events > 1, int(count), seed)(g, 0.0, events).sum() for seed in seeds],
            ddof=1,
        )
        if spread <= error:
            break
    ours = seconds(lambda: CensoredLikelihood(events > 1, int(count))(g, 0.0, events))
    yield compared(
        f"Censored likelihood, 25 sites x 100 events, error {spread:.4f} against {error:.4f}",
        ours,
        "mvPot",
        peer,
        25,
    )


def catchments(tiny):
    """The draws are those of a coefficient by Monte Carlo, which does next to nothing with them."""
    rain = xe.tutorial.precipitation(years=20).pr[:, :: 4 if tiny else 1, :: 4 if tiny else 1]
    basin = (abs(rain.lat - 42.2) < 0.8) & (abs(rain.lon + 27) < 0.8)
    for margins in ({}, {"shape": "shared"}, {"distribution": "gpd"}):
        method = rain.extremes.fit_margins(**margins).extremes.fit_dependence().extremes
        for region in (basin, None):
            cells = int(rain[0].where(True if region is None else region).count())
            # The default size of the sample of a level.
            options = {"region": region, "n": 200 if tiny else 2**19 // cells}
            level = seconds(functools.partial(method.aggregate_return_level, [10, 100], **options), 7)
            draws = seconds(
                functools.partial(method.aggregate_coefficient, method="monte-carlo", **options), 7
            )
            yield (
                f"Rain catchment of {cells} cells, margins {margins}: {1000 * level:.0f} ms, "
                f"{level / draws:.1f} times its draws; target 2"
            )


def errors_of_the_range(tiny):
    for name, maxima in (
        ("40 gauges", xe.tutorial.stations(count=10 if tiny else 40).pr),
        ("a grid", xe.tutorial.precipitation().pr[:, :: 4 if tiny else 1, :: 4 if tiny else 1]),
    ):
        fit = maxima.extremes.fit_margins(shape="shared").extremes.fit_dependence
        default, sandwich = (seconds(functools.partial(fit, sandwich=choice)) for choice in (False, True))
        yield f"Pairwise fit of {name}: {1000 * default:.0f} ms, and {1000 * sandwich:.0f} with the sandwich"


def run(tiny):
    for part in (catchments, errors_of_the_range, simulation, conditioning, censored, pairwise):
        yield from part(tiny)
