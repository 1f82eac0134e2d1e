"""One run of the command."""

import argparse
import functools
from collections.abc import Callable

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.windows import DURATION
from xr_extremes._command.arguments import CHOICE_FLAGS, given, read_choices, read_table_options
from xr_extremes._command.design import Part, design_values
from xr_extremes._command.files import is_table
from xr_extremes._command.record import read_record
from xr_extremes._command.report import write_report
from xr_extremes._command.table import PERIOD, write_csv
from xr_extremes._command.wording import in_flags, noting_warnings
from xr_extremes._tour import Tour


def _summary(part: Part) -> str:
    found = part.rows.dropna(subset="return_level")
    period = found[PERIOD].max()
    rows = found[found[PERIOD] == period]
    levels = rows["return_level"]
    unit = f" {rows['unit'].iloc[0]}".rstrip()
    if len(rows) == 1:
        level, lower, upper = rows[["return_level", "lower", "upper"]].iloc[0]
        return f"The {period:g}-year level is {level:.4g}{unit} (95% interval {lower:.4g} to {upper:.4g})."
    span = f"{levels.min():.4g} to {levels.max():.4g}{unit}"
    if DURATION in rows:
        return f"Over all durations, the {period:g}-year levels run from {span}."
    return f"The {period:g}-year levels of the {part.places} run from {span}."


class Run:
    def __init__(self, options: argparse.Namespace, say: Callable[[str], None]) -> None:
        self.options = options
        self.say = say
        self.choices = read_choices(options)
        self.folder = options.output
        self.source = ", ".join(options.files) if len(options.files) < 4 else listing(options.files, 3)
        self.source = self.source or "synthetic tutorial data"
        self.notes = [f"Read from {self.source}."]
        self.doubts: list[str] = []

    @property
    def _has_tour(self) -> bool:
        """The tour knows none of the choices, and would contradict them."""
        options = self.options
        return not (options.levels_only or given(options, CHOICE_FLAGS) or any(map(is_table, options.files)))

    def _design(self, sample: Sample) -> list[Part]:
        try:
            with noting_warnings(self.doubts):
                parts = design_values(sample, self.choices, self.notes)
        finally:
            for doubt in self.doubts:
                self.say(f"Warning: {doubt}")
        self.folder.mkdir(parents=True, exist_ok=True)
        write_csv([part.rows for part in parts], self.folder / "return_levels.csv")
        self._report(sample, parts, [])
        for part in parts:
            self.say(_summary(part))
        self.say(f"Open {self.folder / 'report.html'}. The table is return_levels.csv beside it.")
        return parts

    def _report(self, sample: Sample, parts: list[Part], tour: list[str]) -> None:
        title = f"Return levels of {sample.name}"
        write_report(self.folder / "report.html", title, self.notes, self.doubts, parts, tour)

    def _tell(self, lines: list[str], line: str) -> None:
        lines.append(in_flags(line))
        self.say(lines[-1])

    def finish(self) -> bool:
        """Whether any analysis applied."""
        options = self.options
        with noting_warnings(self.doubts):
            sample = read_record(options.files, options.variable, read_table_options(options), self.notes)
            name = sample.name
        self.say(f"{name} from {self.source}. The first run compiles, which takes up to a minute.")
        if not self._has_tour:
            self._design(sample)
            return True

        try:
            parts = self._design(sample)
        except ExtremesError as error:
            # A record that is too short for levels may still give scenarios.
            self.say(f"No table or report is written. {in_flags(error)}")
            parts = []
        lines: list[str] = []
        tour = Tour(sample, self.folder, parts[-1].estimates.fit if parts else None)
        done = tour.run(functools.partial(self._tell, lines)) > 0
        if parts:
            self._report(sample, parts, lines)
        self.say(
            f"The maps and results are in {self.folder}." if done else "No analysis applies to this file."
        )
        return done
