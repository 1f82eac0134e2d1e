"""The values that a margin is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xr_extremes._cf.covariates import sample_covariates
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.timeline import Timeline


@dataclass(frozen=True)
class Observations:
    """In the data's own sign, with their covariates. Dimensions beyond time and space are fitted apart."""

    values: xr.Variable
    covariates: Sequence[xr.Variable]
    dim: str
    timeline: Timeline
    space_dims: tuple[str, ...]
    covariates_apart: Sequence[xr.Variable]  # As they lie in the data, before runs are pooled.
    threshold: xr.Variable | None = None

    @classmethod
    def of(cls, sample: Sample, covariates: Sequence[str], joined: bool) -> "Observations":
        """Only a fit that has `joined` its sites needs to know which dimensions are space."""
        pooled = sample.pooled()
        apart = sample_covariates(sample, covariates)
        space_dims = sample.space_dims if joined else ()
        stacked = [sample.stacked(covariate) for covariate in apart]
        return cls(pooled.data.variable, stacked, sample.dim, pooled.timeline, space_dims, apart)

    def at_steps(self, steps: xr.Variable) -> "Observations":
        """The same record filled with the values of these steps, and a gap for -1."""

        def taken(variable: xr.Variable) -> xr.Variable:
            return variable[{self.dim: steps}].where(steps >= 0) if self.dim in variable.dims else variable

        return replace(self, values=taken(self.values), covariates=[taken(one) for one in self.covariates])
