"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt

Array: TypeAlias = npt.NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None
