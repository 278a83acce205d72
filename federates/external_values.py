"""The grid federate's side of the contract: values to and from external federates."""

import time
from collections.abc import Iterator, Mapping

import helics
import numpy as np

from voltfed.arrays import Floats
from voltfed.errors import VoltfedError
from voltfed.federation import contract
from voltfed.federation.contract import Value
from voltfed.grid.inverters import Output
from voltfed.grid.state import State
from voltfed.profiles import Demand
from voltfed.scenario.federation import Role

from .session import Handle, Session, seconds

# HELICS turns what it cannot read as a number into -1e49.
_LARGEST_POWER = 1e9
_HIGHEST_VOLTAGE_PU = 10.0
_ROLL_CALL_EVERY_S = 1.0


class ExternalValues:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.step_us = session.case.step_us
        self.bus_count = len(session.case.grid.tree)
        wanted = {value.key: value for values in session.contract.reads.values() for value in values}
        self.outputs = [
            (value, session.publication(key, value.type, value.unit)) for key, value in wanted.items()
        ]
        self.inputs: dict[Role, list[tuple[str, Value, Handle]]] = {}
        for external in session.plan.externals:
            for value in session.contract.writes[external.name]:
                handle = session.subscription(value.key, value.unit, value.required)
                self.inputs.setdefault(external.role, []).append((external.name, value, handle))
        self.supplied: dict[str, Floats] = {}
        """For each quantity, the last value of each bus, and NaN where none has come."""
        self.roll_call_due_s = 0.0

    def read_setpoints(self, step: int, q_kvar: Floats, curtail_kw: Floats) -> None:
        for value, numbers in self._updates("agents", step):
            (q_kvar if value.quantity == "q_setpoint" else curtail_kw)[value.bus] = numbers[0]

    def read_demand(self, step: int, demand: Demand) -> Demand:
        """A source's value replaces the profile's at its bus, from the time that it is published."""
        if not self.inputs.keys() & {"load", "pv"}:
            return demand
        self.session.advance(step * self.step_us, contract.READ_SOURCES_NS)
        for value, numbers in (*self._updates("load", step), *self._updates("pv", step)):
            self._supplied(value.quantity)[value.bus] = numbers[0]
        load_kw, load_kvar, pv_kw = (
            np.where(np.isnan(supplied := self._supplied(quantity)), own, supplied)
            for quantity, own in zip(("load_p", "load_q", "p_available"), demand, strict=True)
        )
        return Demand(load_kw, load_kvar, pv_kw)

    def solve(self, step: int, demand: Demand, output: Output) -> tuple[Floats, float]:
        """Have the external plant solve a step."""
        self._publish(
            {"p": output.p_kw, "q": output.q_kvar, "load_p": demand.load_kw, "load_q": demand.load_kvar}
        )
        self.session.advance(step * self.step_us, contract.READ_PLANT_NS)
        updates = list(self._updates("plant", step))
        for value, numbers in updates:
            self._supplied(value.quantity)[slice(None) if value.bus is None else [value.bus]] = numbers
        voltage_pu, losses_kw = self._supplied("voltage").copy(), float(self._supplied("losses")[0])
        # Tools that bind scalars often publish only changes. A vector must come every step.
        plant, first, _ = self.inputs["plant"][0]
        skipped = first.bus is None and all(value != first for value, _ in updates)
        if skipped or np.isnan(voltage_pu).any() or np.isnan(losses_kw):
            raise VoltfedError(f"{plant!r} did not publish its voltages and losses for {self._time(step)}.")
        return voltage_pu, losses_kw

    def publish(self, state: State, demand: Demand) -> None:
        if self.outputs:
            quantities = dict(zip(contract.MEASURED, state[:-1], strict=True))
            quantities |= {
                "load_p": demand.load_kw,
                "load_q": demand.load_kvar,
                "losses": np.array([state.losses_kw]),
            }
            already_out = contract.INJECTED if self.session.plan.plant else ()
            self._publish({name: values for name, values in quantities.items() if name not in already_out})

    def check_presence(self, step: int) -> None:
        """HELICS carries on without a federate that has left, which would pass for an idle controller."""
        needed = [e.name for e in self.session.plan.externals if e.role in ("agents", "plant", "network")]
        last_step = step == self.session.case.steps - 1
        if not needed or (not last_step and time.monotonic() < self.roll_call_due_s):
            return
        self.roll_call_due_s = time.monotonic() + _ROLL_CALL_EVERY_S
        with self.session.waiting():
            federates = self.session.federate.query("root", "current_state")["federates"]
        for federate in federates:
            name = federate["attributes"]["name"]
            if name in needed and federate["state"] in ("disconnected", "error"):
                raise VoltfedError(f"{name!r} had left the federation by {self._time(step)}.")

    def _publish(self, quantities: Mapping[str, Floats]) -> None:
        for value, handle in self.outputs:
            if value.quantity not in quantities:
                continue
            numbers = quantities[value.quantity]
            if value.type == "vector":
                helics.helicsPublicationPublishVector(handle, numbers.tolist())
            else:
                helics.helicsPublicationPublishDouble(handle, float(numbers[value.bus or 0]))

    def _supplied(self, quantity: str) -> Floats:
        if quantity not in self.supplied:
            self.supplied[quantity] = np.full(self.bus_count, np.nan)
        return self.supplied[quantity]

    def _updates(self, role: Role, step: int) -> Iterator[tuple[Value, Floats]]:
        for sender, value, handle in self.inputs.get(role, ()):
            if not helics.helicsInputIsUpdated(handle):
                continue
            expected = self.bus_count if value.type == "vector" else 1
            count = helics.helicsInputGetVectorSize(handle)
            if count != expected:
                problem = f"it has {count} numbers, not {expected}"
            else:
                read = helics.helicsInputGetVector if value.type == "vector" else helics.helicsInputGetDouble
                numbers = np.atleast_1d(read(handle))
                low, high = (
                    (0, _HIGHEST_VOLTAGE_PU) if value.unit == "pu" else (-_LARGEST_POWER, _LARGEST_POWER)
                )
                if (sound := (low < numbers) & (numbers < high)).all():
                    yield value, numbers
                    continue
                problem = f"{numbers[~sound][0]:g} is not a finite, plausible number of {value.unit}"
            raise VoltfedError(f"Refused {value.key} from {sender!r} at {self._time(step)}: {problem}.")

    def _time(self, step: int) -> str:
        return f"{seconds(step * self.step_us):g} s"
