"""One profile file, with the keys that say how to read it."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from voltfed.arrays import Floats
from voltfed.scenario.profiles import FILE_DETAILS, ProfileSettings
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
    def of(cls, kind: Literal["pv", "load"], path: Path, settings: ProfileSettings) -> Self:
        details = {name: getattr(settings, f"{kind}_{name}") for name in FILE_DETAILS}
        return cls(kind, path, settings=settings, **details)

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
