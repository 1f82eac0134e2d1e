"""What was read and assumed, one sentence a line."""

from dataclasses import dataclass, field

import pandas as pd

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array


@dataclass
class Notes:
    file: str
    sentences: list[str] = field(default_factory=list)

    def say(self, sentence: str) -> None:
        self.sentences.append(" ".join(sentence.split()))

    def warn(self, sentence: str) -> None:
        """For anything that is dropped or retyped."""
        self.say(sentence)
        warn(f"{self.file}: {sentence}")

    def error(self, line: int | None, message: str) -> ExtremesError:
        place = self.file if line is None else f"{self.file}, line {line}"
        return ExtremesError(f"{place}: {message}")


def at_lines(lines: Array | pd.Index) -> str:
    return f"on line {lines[0]}" if len(lines) == 1 else f"on {len(lines):,} lines, first on line {lines[0]}"
