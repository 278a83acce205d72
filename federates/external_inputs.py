"""The values that the grid federate reads from external federates, each in its publisher's unit."""

from collections.abc import Iterator
from typing import NamedTuple

import helics

from voltfed.arrays import Floats
from voltfed.errors import VoltfedError, listing
from voltfed.federation.contract import Value
from voltfed.federation.units import KNOWN, StatedUnit, parse_unit
from voltfed.scenario.federation import External, Role

from .readings import read_numbers
from .registry import Publication, Registry
from .session import Handle, Session

_CONVERTED_BY_HELICS = ("double", "int", "int64", "integer")
_NEVER_NEGATIVE = {"p_available": "PV output", "curtail_setpoint": "Curtailment"}
_ROUNDING_KW = 1e-6


class _Input(NamedTuple):
    sender: str
    value: Value
    unit: StatedUnit
    handle: Handle


class ExternalInputs:
    def __init__(self, session: Session, registry: Registry) -> None:
        self.session = session
        self.by_role: dict[Role, list[_Input]] = {}
        self._heard: set[str] = set()
        self._gave_negatives: set[tuple[str, str]] = set()
        self._left_to_helics: dict[str, str] = {}
        """For a unit that only HELICS may know, what to say if it does not."""
        for external in session.plan.externals:
            for value in session.contract.writes[external.name]:
                if publication := registry.publications.get(value.key):
                    self._subscribe(external, value, publication)

    def _subscribe(self, external: External, value: Value, publication: Publication) -> None:
        wanted, asked = KNOWN[value.unit], ""
        unit = parse_unit(publication.unit) if publication.unit else wanted
        stated = (
            f"{external.name!r} publishes {value.key} as {publication.type or 'any'} in {publication.unit!r}"
        )
        refusal = f"{stated}, which cannot be converted to {value.unit}."
        if unit is None and publication.type in _CONVERTED_BY_HELICS:
            self._left_to_helics[publication.unit] = refusal
            unit, asked = wanted, value.unit
        if unit is None or not unit.converts_to(wanted):
            raise VoltfedError(refusal)
        if {unit.kind, wanted.kind} == {"W", "var"}:
            self.session.lifeline.warn(
                f"{stated}. It is read as {unit.size / wanted.size:g} {value.unit} each."
            )
        handle = self.session.subscription(value.key, asked)
        self.by_role.setdefault(external.role, []).append(_Input(external.name, value, unit, handle))

    def refuse_units_in(self, error: Exception) -> None:
        """HELICS names neither the federate nor the key of a unit that it cannot convert."""
        for unit, refusal in self._left_to_helics.items():
            if f"{unit} is not convertible" in str(error):
                raise VoltfedError(refusal) from None

    def updates(self, role: Role, when: str) -> Iterator[tuple[Value, Floats]]:
        for sender, value, unit, handle in self.by_role.get(role, ()):
            if helics.helicsInputIsUpdated(handle):
                self._heard.add(value.key)
                try:
                    count = (
                        len(self.session.contract.layouts.of(value.quantity)) if value.type == "vector" else 1
                    )
                    numbers = read_numbers(handle, value, unit, count)
                except VoltfedError as problem:
                    raise VoltfedError(f"Refused {value.key} from {sender!r} at {when}: {problem}.") from None
                if value.quantity in _NEVER_NEGATIVE and numbers[0] < -_ROUNDING_KW:
                    self._warn_of_sign(sender, value, f"{numbers[0]:g} kW for {when}")
                yield value, numbers

    def _warn_of_sign(self, sender: str, value: Value, what: str) -> None:
        if (sender, value.quantity) not in self._gave_negatives:
            self._gave_negatives.add((sender, value.quantity))
            self.session.lifeline.warn(
                f"{sender!r} published {value.key} as {what}. {_NEVER_NEGATIVE[value.quantity]} counts as "
                "positive, so this and any later negative value is taken as 0."
            )

    def warn_of_silence(self) -> None:
        """At the end. A federate that never published would pass for one that had nothing to change."""
        for name, values in self.session.contract.writes.items():
            if values and not any(value.key in self._heard for value in values):
                keys = listing([value.key for value in values if value.required])
                self.session.lifeline.warn(f"{name!r} published nothing that applied within the run: {keys}.")
