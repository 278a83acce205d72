"""One profile file, with the keys that say how to read it."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from voltfed.arrays import Floats
from voltfed.scenario.profiles import ProfileSettings
from voltfed.tables.numbers import parse_numbers
from voltfed.tables.table import Table
from voltfed.tables.units import LOAD_UNITS, PV_UNITS, Unit


@dataclass(frozen=True)
class Source:
    kind: Literal["pv", "load"]
    path: Path
    column: str | None
    unit: str | None
    interval_us: int | None
    start: datetime | None
    sheet: str | None
    counter: bool | None
    timezone: str | None
    settings: ProfileSettings
    notes: list[str] = field(default_factory=list)
    """Grows as the file is read, with each thing that was assumed or left out."""

    @classmethod
    def pv(cls, path: Path, s: ProfileSettings) -> Self:
        return cls(
            "pv",
            path,
            s.pv_column,
            s.pv_unit,
            s.pv_interval_us,
            s.pv_start,
            s.pv_sheet,
            s.pv_counter,
            s.pv_timezone,
            s,
        )

    @classmethod
    def load(cls, path: Path, s: ProfileSettings) -> Self:
        return cls(
            "load",
            path,
            s.load_column,
            s.load_unit,
            s.load_interval_us,
            s.load_start,
            s.load_sheet,
            s.load_counter,
            s.load_timezone,
            s,
        )

    @property
    def units(self) -> dict[str, Unit]:
        return PV_UNITS if self.kind == "pv" else LOAD_UNITS

    def key(self, detail: str) -> str:
        return f"profiles.{self.kind}_{detail}"

    def note(self, text: str) -> None:
        if (note := f"{self.path}: {text}") not in self.notes:
            self.notes.append(note)

    def numbers(self, table: Table, columns: list[int]) -> Floats:
        return parse_numbers(table, columns, self.settings.decimal, 'Set profiles.decimal to "." or ",".')
