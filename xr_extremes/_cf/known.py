"""What a fit remembers of its data."""

from dataclasses import dataclass

from xr_extremes._cf.timeline import Missing


@dataclass(frozen=True)
class Known:
    """What an earlier step found out about the data. It holds even where their values are gone."""

    variable: str | None = None
    dim: str | None = None
    coords: tuple[str, ...] | None = None
    units: str | None = None
    step_days: float | None = None
    runs: tuple[str, ...] = ()
    missing: Missing | None = None

    @property
    def time_dims(self) -> tuple[str, ...]:
        """With those of the runs."""
        return () if self.dim is None else (self.dim, *self.runs)
