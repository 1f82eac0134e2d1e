"""Random streams that do not depend on chunking, threads or the number of draws."""

import numbers
from dataclasses import dataclass

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Seed


@dataclass(frozen=True)
class Streams:
    """A tree of independent generators, each addressed by a path of integers."""

    entropy: int
    path: tuple[int, ...] = ()

    @classmethod
    def from_seed(cls, seed: Seed) -> "Streams":
        if isinstance(seed, numbers.Integral) and seed >= 0:
            return cls(int(seed))
        if seed is None or isinstance(seed, np.random.Generator):
            return cls(int.from_bytes(np.random.default_rng(seed).bytes(16), "little"))
        raise ExtremesError(f"seed={seed!r} is not a seed. Pass an int >= 0 or a numpy.random.Generator.")

    def branch(self, *path: int) -> "Streams":
        return Streams(self.entropy, self.path + path)

    def generator(self, *path: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.entropy, spawn_key=self.path + path)
        return np.random.Generator(np.random.SFC64(sequence))
