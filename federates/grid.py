"""The power-system federate: applies setpoints, solves the power flow and publishes, once per step."""

import helics
import numpy as np

from voltfed.engine.power_system import PowerSystem
from voltfed.federation.arguments import parser
from voltfed.federation.plan import GRID

from . import wire
from .external_values import ExternalValues
from .session import Session, run_federate


def simulate(session: Session) -> None:
    case, plan = session.case, session.plan
    system = PowerSystem(case)
    q_kvar, curtail_kw = np.zeros((2, len(case.grid.tree)))
    buses = {host: [node for node in plan.nodes_of(host) if node < len(q_kvar)] for host in plan.hosts}

    state_out = session.publication(wire.STATE_KEY)
    traffic_out = session.publication(wire.traffic_key(GRID))
    setpoints_in = {host: session.subscription(wire.setpoints_key(host)) for host in plan.hosts}
    traffic_in = [session.subscription(wire.traffic_key(host)) for host in plan.hosts]
    externals = ExternalValues(session)
    externals.start(system)

    for step in range(case.steps):
        if step:
            externals.advance(step)
            for host, handle in setpoints_in.items():
                setpoints = wire.unpack_numbers(helics.helicsInputGetBytes(handle), step - 1)
                q_kvar[buses[host]], curtail_kw[buses[host]] = setpoints.reshape(2, -1)
            externals.read_setpoints(step, q_kvar, curtail_kw)
        demand = externals.read_demand(step, system.profiles.at(step))
        state = system.step(step, demand, q_kvar, curtail_kw, externals.solve if plan.plant else None)
        externals.check_presence(step)
        helics.helicsPublicationPublishBytes(state_out, wire.pack_state(step, state))
        externals.publish(state, demand)

    externals.inputs.warn_of_silence()
    # Traffic goes by way of the grid. A logger that listened to the hosts would be told of all their grants.
    session.advance(session.closing_us)
    traffic = wire.unpack_traffic(map(helics.helicsInputGetBytes, traffic_in), session.lifeline.grants)
    helics.helicsPublicationPublishBytes(traffic_out, wire.pack_traffic(traffic))
    session.finish()


if __name__ == "__main__":
    run_federate(GRID, parser(__doc__).parse_args(), simulate)
