"""The power-system federate: applies setpoints, solves the power flow and publishes, once per step."""

import json

from voltfed.engine.agents import Orders, Share
from voltfed.engine.closed_loop import ClosedLoop
from voltfed.engine.power_system import PowerSystem
from voltfed.federation.arguments import parser
from voltfed.federation.plan import GRID
from voltfed.grid.state import State

from . import wire
from .external_values import ExternalValues
from .pieces import Inlet, Outlet
from .session import Session, run_federate


class FederatedControl:
    """The agents in other federates: our own hosts, and external ones."""

    def __init__(self, session: Session, system: PowerSystem) -> None:
        case, plan = session.case, session.plan
        self.orders = Orders(case, [Share(case, plan.nodes_of(host)) for host in plan.hosts])
        self._system = system
        self._state_out = Outlet(session, wire.STATE_KEY)
        self._setpoints_in = [Inlet(session, wire.setpoints_key(host), host) for host in plan.hosts]
        self.externals = ExternalValues(session)

    def answer(self, step: int, state: State) -> None:
        externals = self.externals
        externals.check_presence(step)
        externals.publish(state, self._system.demand)
        externals.let_agents_notice()
        self._state_out.publish(wire.pack_state(step, state))
        if step + 1 < self._system.case.steps:
            externals.advance(step + 1)
            self.orders.take(wire.unpack_arrays(one.read(), step)[0] for one in self._setpoints_in)
            externals.read_setpoints(step + 1, self.orders.command)


def simulate(session: Session) -> None:
    system = PowerSystem(session.case)
    notes_out = Outlet(session, wire.NOTES_KEY)
    traffic_out = Outlet(session, wire.traffic_key(GRID))
    traffic_in = [Inlet(session, wire.traffic_key(host), host) for host in session.plan.hosts]
    control = FederatedControl(session, system)
    loop = ClosedLoop(system, control)
    control.externals.start(system)
    notes_out.publish(json.dumps(system.profiles.notes).encode())

    while not loop.done:
        loop.step()
    loop.answer()

    control.externals.inputs.warn_of_silence()
    # Traffic goes by way of the grid. A logger that listened to the hosts would be told of all their grants.
    session.advance(session.closing_us)
    traffic = wire.unpack_traffic(map(Inlet.read, traffic_in), session.lifeline.grants)
    traffic_out.publish(wire.pack_traffic(traffic))
    session.finish()


if __name__ == "__main__":
    run_federate(GRID, parser(__doc__).parse_args(), simulate)
