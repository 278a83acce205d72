"""The values that the grid federate publishes for external federates."""

from collections.abc import Iterable, Mapping
from typing import Any

import helics
from numpy.typing import NDArray

from voltfed.errors import VoltfedError
from voltfed.federation.units import KNOWN, parse_unit

from .registry import Registry
from .session import Session


class ExternalOutputs:
    def __init__(self, session: Session) -> None:
        self.values = session.contract.offered
        self.handles = {key: session.publication(key, v.type, v.unit) for key, v in self.values.items()}
        self.scales: dict[str, float] = {}

    def adopt_units(self, registry: Registry) -> None:
        """HELICS converts a double for each reader, and a vector for none: we do that, if they agree."""
        for reader, key, stated in registry.subscriptions:
            if key is None or key not in self.values:
                continue
            value = self.values[key]
            ours = KNOWN[value.unit]
            theirs = parse_unit(stated) if stated else ours
            asked = f"{reader!r} reads {key} as {value.type} in {stated or value.unit!r}"
            if theirs is None and value.type == "double":
                continue
            if theirs is None or not ours.converts_to(theirs):
                raise VoltfedError(f"{asked}, to which {value.unit} cannot be converted.")
            scale = ours.size / theirs.size
            if value.type != "double" and self.scales.setdefault(key, scale) != scale:
                raise VoltfedError(
                    f"{asked}, and another federate in another unit. A {value.type} has only one."
                )

    def publish_nominal_voltages(self, keys: Iterable[str | None]) -> None:
        for key in self.values.keys() & keys:
            if (self.values[key].quantity, self.values[key].type) == ("voltage", "double"):
                helics.helicsPublicationPublishDouble(self.handles[key], 1.0)

    def publish(self, quantities: Mapping[str, NDArray[Any]]) -> None:
        for key, value in self.values.items():
            if value.quantity not in quantities:
                continue
            handle, numbers = self.handles[key], quantities[value.quantity]
            if value.type == "vector":
                helics.helicsPublicationPublishVector(handle, (numbers * self.scales.get(key, 1)).tolist())
            elif value.type == "complex":
                helics.helicsPublicationPublishComplex(
                    handle, complex(numbers[value.entry]) * self.scales.get(key, 1)
                )
            else:
                helics.helicsPublicationPublishDouble(handle, float(numbers[value.entry]))
