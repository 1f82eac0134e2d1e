"""Events with their rates a year, by the sampler of Wadsworth and Tawn (2022), applied to cluster peaks."""

from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.conditional.laplace import UNIT
from xr_extremes._core.conditional.regression import Regressions, regress, rescaled
from xr_extremes._core.conditional.tables import KNOTS
from xr_extremes._core.jit import kernel
from xr_extremes._core.peaks import cluster_peaks

LEAST_EXCEEDANCES = 15
# No site goes beyond its level of so many years. Further out a fitted tail means nothing.
RAREST_PERIOD = 1e5
# A site's rate is drawn as a uniform number to this power, so that a tenth of the events pass a level that
# only a thousandth would.
_RARE_EMPHASIS = 3


@dataclass(frozen=True)
class Draws:
    """For each event: its conditioning site as a row, the step of the record that lends its residuals, that
    site's value then and now, and the rate a year that the event stands for at that site.
    """

    rows: Array
    steps: Array
    observed: Array
    wanted: Array
    rates: Array

    def __getitem__(self, part: slice) -> "Draws":
        return Draws(**{name: array[part] for name, array in vars(self).items()})


def spread_over(positions: Array, count: int) -> Array:
    """So many of the sites, each as far as can be from those before it. The first is in the middle."""
    if count >= len(positions):
        return np.arange(len(positions))
    chosen = [np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()]
    distances = np.full(len(positions), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, ((positions - positions[chosen[-1]]) ** 2).sum(axis=1))
        distances[chosen[-1]] = -1
        chosen.append(distances.argmax())
    return np.sort(chosen)


@kernel
def _sum_shares(fields: Array, wanted: Array, threshold: float, lead: float, totals: Array) -> None:
    for event in range(wanted.size):
        total = 0.0
        for value in fields[event]:
            if value > threshold:
                total += np.exp(np.float32(lead * (value - wanted[event])))
        totals[event] = max(total, 1.0)


@dataclass(frozen=True)
class Conditioned:
    """A Laplace `record` of (step, site), with its regressions on each of the conditioning `sites`."""

    record: Array
    sites: Array
    threshold: float
    regressions: Regressions

    @classmethod
    def fit(cls, record: Array, sites: Array, threshold: float) -> "Conditioned":
        regressions = Regressions.empty(sites.size, record.shape[1])

        def fit_row(row: int) -> None:
            extreme = record[record[:, sites[row]] > threshold / UNIT]
            regressions.slope[row], regressions.power[row] = regress(extreme[:, sites[row]], extreme)
            regressions.slope[row, sites[row]] = 1
            regressions.power[row, sites[row]] = 0

        map_threads(fit_row, range(sites.size), "fitting dependence")
        return cls(record, sites, threshold, regressions)

    def among_themselves(self) -> "Conditioned":
        """Without the other sites, which have no say in the rate of an event."""
        if self.sites.size == self.record.shape[1]:
            return self
        slope, power = (one.take(self.sites, axis=1) for one in vars(self.regressions).values())
        return replace(
            self,
            record=self.record.take(self.sites, axis=1),
            sites=np.arange(self.sites.size),
            regressions=Regressions(slope, power),
        )

    def exceedances(self, row: int) -> Array:
        return np.flatnonzero(self.record[:, self.sites[row]] > self.threshold / UNIT)

    def _peaks(self, row: int, days: Array, separation: float) -> Array:
        steps = self.exceedances(row)
        values = self.record[steps, self.sites[row]].astype(float)
        return steps[np.isfinite(cluster_peaks(values[None], np.zeros(1), days[steps], separation)[0])]

    def draw(
        self, n: int, log_rates: Array, days: Array, separation: float, generator: np.random.Generator
    ) -> Draws:
        """In random order, stratified by site, rarity and step.

        `log_rates` is (row, knot): how often a year the clusters of each conditioning site pass the `KNOTS`.
        """
        count = self.sites.size
        uniform = (np.arange(n) + 1 - generator.random(n)) / n
        rounds = np.tile(np.arange(count), (-(-n // count), 1))
        rows = generator.permuted(rounds, axis=1).ravel()[:n]

        steps = np.empty(n, np.intp)
        wanted = np.empty(n)
        rates = _RARE_EMPHASIS * uniform ** (_RARE_EMPHASIS - 1) * count / n
        by_row = np.split(np.argsort(rows, kind="stable"), np.cumsum(np.bincount(rows, minlength=count))[:-1])
        for row, own in enumerate(by_row):
            steps[own] = np.resize(generator.permutation(self._peaks(row, days, separation)), own.size)
            log_whole = np.interp(self.threshold, KNOTS, log_rates[row])
            log_rate = np.maximum(log_whole + _RARE_EMPHASIS * np.log(uniform[own]), -np.log(RAREST_PERIOD))
            wanted[own] = np.maximum(np.interp(-log_rate, -log_rates[row], KNOTS), self.threshold)
            rates[own] *= np.exp(log_whole)

        observed = self.record[steps, self.sites[rows]] * UNIT
        order = generator.permutation(n)
        return Draws(rows[order], steps[order], observed[order], wanted[order], rates[order])

    def fields(self, draws: Draws) -> Array:
        """(event, site) on the Laplace scale."""
        return rescaled(self.record, self.regressions, draws.rows, draws.steps, draws.observed, draws.wanted)

    def frequencies(self, draws: Draws, fields: Array, lead: float) -> Array:
        """An event can be drawn from each of its extreme sites, and must count once.

        So those share it, in proportion to ``exp(lead * value)``.
        """
        own = fields if fields.shape[1] == self.sites.size else fields.take(self.sites, axis=1)
        totals = np.empty(len(fields))
        _sum_shares(own, draws.wanted, self.threshold, lead, totals)
        return draws.rates / totals


def have_extremes(record: Array, threshold: float) -> Array:
    """For each site, whether it has enough values above the threshold to condition on."""
    parts = np.array_split(record, max(1, record.size // 2**24))
    counts = np.sum([(part > threshold / UNIT).sum(axis=0) for part in parts], axis=0)
    return counts >= LEAST_EXCEEDANCES
