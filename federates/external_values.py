"""The grid federate's side of the contract: when values go to external federates, and come from them."""

import time

import helics
import numpy as np

from voltfed.arrays import Floats
from voltfed.devices.interface import Command
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import VoltfedError
from voltfed.federation import contract
from voltfed.grid.plants.interface import Solution
from voltfed.grid.state import Output, State
from voltfed.profiles import Demand

from .audit import Audit
from .external_inputs import ExternalInputs
from .external_outputs import ExternalOutputs
from .phasors import Phasors
from .registry import Registry
from .session import Session, seconds

_PRESENCE_CHECK_EVERY_S = 1.0
_FIRST_REQUEST_POLL_S = 0.01


class ExternalValues:
    """Make it after the grid's own registrations: it waits for everyone else's, and checks them."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.step_us = session.case.step_us
        self.layouts = session.contract.layouts
        plant = session.plan.plant
        self.phasors = Phasors(session) if plant and plant.objects else None
        self.outputs = ExternalOutputs(session)
        if session.plan.externals:
            session.wait_for_registrations()
        registry = Registry(session)
        Audit(session, registry).run()
        self.outputs.adopt_units(registry)
        self.inputs = ExternalInputs(session, registry)
        self.has_sources = bool(self.inputs.by_role.keys() & {"load", "pv"})
        self.read_by_sources = [
            entry
            for entry in registry.subscriptions
            if entry.federate in session.contract.on_request and entry.key in self.outputs.values
        ]
        agents = [external.name for external in session.plan.settings.with_role("agents")]
        self.listeners = sorted({*agents, *(entry.federate for entry in self.read_by_sources)})
        """The federates that answer what the grid publishes."""
        timing = registry.timings.get(session.plan.plant.name) if session.plan.plant else None
        self.early = bool(timing and timing.on_whole_steps and not self.has_sources)
        """Whether injections go out just before their step, for a plant that takes no offset. What a source
        publishes at the step's own time would come too late for that."""
        self.supplied: dict[str, Floats] = {}
        """For each quantity, the last value of each entry, and NaN where none has come."""
        self.presence_check_due_s = 0.0

    def start(self, system: PowerSystem) -> None:
        """Enter the run, with the external plant and sources in the place of the system's own."""
        self._injections = system.injections
        try:
            self.session.initialize()
        except helics.HelicsException as error:
            self.inputs.refuse_units_in(error)
            raise
        if self.session.plan.plant:
            system.plant = self
        if self.has_sources:
            system.demand_at = lambda step: self.read_demand(step, system.profiles.at(step))
        # A source gives the first step's power before there is a voltage, for which HELICS reads -1e49.
        self.outputs.publish_nominal_voltages(entry.key for entry in self.read_by_sources)
        if self.early:
            system.advance(0)
            self._publish_injections(*system.injections(system.demand, system.output(system.idle)))
        self.session.start()
        self._read_plant(0)

    def advance(self, step: int) -> None:
        self.session.advance(step * self.step_us, contract.EARLY_INJECTIONS_NS if self.early else 0)

    def read_setpoints(self, step: int, command: Command) -> None:
        for value, numbers in self.inputs.updates("agents", self._time(step)):
            values = command.q_kvar if value.quantity.endswith("q_setpoint") else command.curtail_kw
            values[value.entry] = numbers[0]

    def read_demand(self, step: int, demand: Demand) -> Demand:
        """A source's value replaces the profile's at its bus, from the time that it is published."""
        self.session.advance(step * self.step_us, contract.READ_SOURCES_NS)
        when = self._time(step)
        for value, numbers in (*self.inputs.updates("load", when), *self.inputs.updates("pv", when)):
            self._supplied(value.quantity)[value.entry] = numbers[0]
        loads = (self.layouts.spread(self._supplied(quantity)) for quantity in ("load_p", "load_q"))
        load_kw, load_kvar, pv_kw = (
            np.where(np.isnan(supplied), own, supplied)
            for supplied, own in zip((*loads, self._supplied("p_available")), demand, strict=True)
        )
        return Demand(load_kw, load_kvar, pv_kw)

    def solve(self, step: int, demand: Demand, output: Output) -> Solution:
        """Have the external plant solve a step. What it says before it has the injections is no answer."""
        if not (self.early or self.has_sources):
            self.session.advance(step * self.step_us, contract.READ_SOURCES_NS)
        untimely = self._read_plant(step)
        if step or not self.early:
            self._publish_injections(demand, output)
        self.session.advance(step * self.step_us, contract.READ_PLANT_NS)
        answered = self._read_plant(step)
        solution = self._solution()
        plant, first, *_ = self.inputs.by_role["plant"][0]
        # Tools that bind scalars often publish only changes. A vector must come every step.
        skipped = not answered and (untimely or first.bus is None)
        if skipped or any(np.isnan(part).any() for part in solution):
            out_of_step = (
                " It published them before that step's injections, and so is out of step." * untimely
            )
            due = "voltages, losses and flows" if solution.flow.size else "voltages and losses"
            raise VoltfedError(
                f"{plant!r} did not publish its {due} for {self._time(step)}.{out_of_step} "
                "A plant requests each step's time plus the config's offset, "
                f"{contract.EXTERNAL_PLANT_NS / 1e9:g} s."
            )
        return solution

    def _solution(self) -> Solution:
        if self.phasors:
            return self.phasors.solution(self._supplied("phasor"), self._supplied("supply"))
        voltage_pu, losses_kw = self._supplied("voltage").copy(), float(self._supplied("losses")[0])
        plant, rating_kva = self.session.plan.plant, self.session.case.grid.branch_rating_kva
        if not (plant and plant.flows) or rating_kva is None:
            return Solution(voltage_pu, losses_kw)
        flow = (self._supplied("flow_p") + 1j * self._supplied("flow_q")) * (1 / (voltage_pu * rating_kva))
        return Solution(voltage_pu, losses_kw, flow.view(np.float64))

    def publish(self, state: State, demand: Demand) -> None:
        if self.outputs.values:
            demand, pv = self._injections(demand, Output(*state[1:6]))
            quantities = dict(zip(contract.MEASURED, (state.voltage_pu, *pv[:4]), strict=True))
            quantities |= zip(
                contract.OF_DEVICES, (*state[1:5], state.p_lowest_kw, state.p_highest_kw), strict=True
            )
            quantities["voltage"] = np.nan_to_num(state.voltage_pu)  # A meter reads 0 at a dead node.
            quantities |= self._loads(demand) | {"losses": np.array([state.losses_kw])}
            already_out = contract.INJECTED if self.session.plan.plant else ()
            self.outputs.publish({name: row for name, row in quantities.items() if name not in already_out})

    def let_agents_notice(self) -> None:
        """Wait until the HELICS of each agent, or source that listens, has seen what was just published.

        An agent that asks for the end tells HELICS of an earlier time only once a value has reached it. Were
        the hosts to finish the step before that, we would be granted the next one without its setpoint.
        """
        for name in self.listeners:
            # Before its first request, a federate answers without having looked at what has arrived.
            while self.session.query(name, "current_time").get("requested_time") == 0:
                with self.session.waiting():
                    time.sleep(_FIRST_REQUEST_POLL_S)

    def check_presence(self, step: int) -> None:
        """HELICS carries on without a federate that has left, which would pass for an idle controller."""
        roles = {external.name: external.role for external in self.session.plan.externals}
        last_step = step == self.session.case.steps - 1
        if not roles or (not last_step and time.monotonic() < self.presence_check_due_s):
            return
        self.presence_check_due_s = time.monotonic() + _PRESENCE_CHECK_EVERY_S
        for federate in self.session.query("root", "current_state").get("federates", ()):
            name, state = federate["attributes"]["name"], federate["state"]
            if name in roles and state == "error":
                raise VoltfedError(f"{name!r} had reported an error to HELICS by {self._time(step)}.")
            if state == "disconnected" and roles.get(name) in ("agents", "plant", "network"):
                raise VoltfedError(f"{name!r} had left the federation by {self._time(step)}.")

    def _publish_injections(self, demand: Demand, output: Output) -> None:
        injections = {"p": output.p_kw, "q": output.q_kvar} | self._loads(demand)
        self.outputs.publish(injections)
        if self.phasors:
            self.outputs.publish({"power": self.phasors.draw(injections)})

    def _loads(self, demand: Demand) -> dict[str, Floats]:
        return {
            "load_p": self.layouts.summed(demand.load_kw),
            "load_q": self.layouts.summed(demand.load_kvar),
        }

    def _read_plant(self, step: int) -> bool:
        """Take in what the plant has published, and return whether any voltage was among it."""
        updates = list(self.inputs.updates("plant", self._time(step)))
        for value, numbers in updates:
            self._supplied(value.quantity)[slice(None) if value.bus is None else [value.entry]] = numbers
        return any(value.quantity in ("voltage", "phasor") for value, _ in updates)

    def _supplied(self, quantity: str) -> Floats:
        if quantity not in self.supplied:
            self.supplied[quantity] = np.full(len(self.layouts.of(quantity)), np.nan)
        return self.supplied[quantity]

    def _time(self, step: int) -> str:
        return f"{seconds(step * self.step_us):g} s"
