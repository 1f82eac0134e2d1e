"""Regions once they are read: how much each site counts in each, and what is wrong with the bad ones."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing, warn_once
from xr_extremes._base.types import Array

NO_DATA = "holds no site with data"
_NO_SITE = f"{NO_DATA}, since it lies outside the grid or has no station"
_MOST_NAMED = 30


class BadRegionError(ExtremesError):
    """A fault of one region, which leaves the others sound. `fault` continues the words "the region"."""

    def __init__(self, fault: str, remedy: str) -> None:
        super().__init__(fault, remedy)
        self.fault = fault

    def __str__(self) -> str:
        return "The region {}. {}".format(*self.args)


@dataclass(frozen=True)
class Shares:
    """`array` has the last dimension `site`. Its other dimensions list regions, which count in C order.

    `faults` says why a region could not be read, in words that continue "the region". Those that are
    `cut_off` lie mostly beyond the grid. The regions of a `numbered` mask were not picked one by one.
    """

    array: xr.DataArray
    faults: Mapping[int, str] = field(default_factory=dict)
    cut_off: tuple[int, ...] = ()
    numbered: bool = False

    @property
    def rows(self) -> Array:
        """(region, site)"""
        return self.array.values.reshape(-1, self.array.sizes["site"])

    @property
    def like(self) -> xr.DataArray:
        """With the dimensions and the labels of the regions."""
        return self.array.isel(site=0, drop=True)

    @property
    def names(self) -> list[str]:
        like = self.like
        if like.ndim == 1 and "names" in like.coords:
            return [str(name) for name in like["names"].values]
        labels = [like[dim].values for dim in like.dims]
        return [
            " ".join(str(along[at]) for along, at in zip(labels, index, strict=True))
            for index in np.ndindex(like.shape)
        ]

    def listing(self, rows: Sequence[int]) -> str:
        names = self.names
        return listing((names[row] for row in rows), _MOST_NAMED) if self.like.ndim else "the region"

    def first(self, count: int) -> "Shares":
        """At most so many regions."""
        if len(self.rows) <= count:
            return self
        labels = {"region": self.names[:count]}
        faults = {row: fault for row, fault in self.faults.items() if row < count}
        cut_off = tuple(row for row in self.cut_off if row < count)
        return Shares(
            xr.DataArray(self.rows[:count], labels, ["region", "site"]), faults, cut_off, self.numbered
        )

    def together(self) -> "Shares":
        """As one region. Their parts of a cell add up, and an overlap counts once."""
        rows = self.rows
        return Shares(xr.DataArray(np.minimum(rows.sum(axis=0), rows.max(axis=0, initial=1)), dims="site"))

    def _fault(self, row: int) -> str:
        return self.faults.get(row, NO_DATA if self.rows[row].any() else _NO_SITE)

    def _described(self, faults: Mapping[int, str]) -> str:
        by_fault = defaultdict(list)
        for row, fault in faults.items():
            by_fault[fault].append(row)
        return "; ".join(
            f"{'each of ' * (len(rows) > 1)}{self.listing(rows)} {fault}" for fault, rows in by_fault.items()
        )

    def refuse_all(self, faults: Mapping[int, str], remedy: str) -> None:
        """For when no region is left."""
        faults = {row: faults.get(row) or self._fault(row) for row in range(len(self.rows))}
        if len(faults) > 1:
            raise ExtremesError(f"No region can be used: {self._described(faults)}. {remedy}")
        raise ExtremesError(f"The region {faults.get(0, NO_DATA)}. {remedy}")

    def held(self, valid: Array | None = None) -> Array:
        """Whether each region has a valid site. At least one must."""
        inside = self.rows > 0
        held = np.asarray((inside if valid is None else inside & valid).any(axis=1))
        if not held.any():
            self.refuse_all({}, "Check its coordinates, their units and its CRS.")
        return held

    def report(
        self,
        held: Array,
        fate: str,
        faults: Mapping[int, str] | None = None,
        *,
        also_numbered: bool = False,
        remark: str = "",
    ) -> None:
        """One warning for all regions that are not `held`, or that a later step found these `faults` in."""
        empty = np.flatnonzero(~held).tolist() if also_numbered or not self.numbered else []
        bad = {row: self._fault(row) for row in empty} | dict(faults or {})
        sentences = []
        if bad:
            count = f"{len(bad)} of {held.size} regions {'is' if len(bad) == 1 else 'are'}"
            sentences.append(f"{count} {fate}: {self._described(bad)}. Correct those, or leave them out.")
        if cut_off := {row: "lies mostly beyond the grid" for row in self.cut_off if row not in bad}:
            sentences.append(
                f"Only the part on the grid counts where {self._described(cut_off)}. Use a larger grid, or "
                "clip the shapes to it."
            )
        if sentences or remark:
            warn_once(" ".join([*sentences, remark]).strip())
