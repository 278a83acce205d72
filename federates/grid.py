"""The power-system federate: applies setpoints, solves the power flow and publishes, once per step."""

import json

from voltfed.engine.agents import Orders, Share
from voltfed.engine.power_system import PowerSystem
from voltfed.federation.arguments import parser
from voltfed.federation.plan import GRID

from . import wire
from .external_values import ExternalValues
from .pieces import Inlet, Outlet
from .session import Session, run_federate


def simulate(session: Session) -> None:
    case, plan = session.case, session.plan
    system = PowerSystem(case)
    orders = Orders(case, [Share(case, plan.nodes_of(host)) for host in plan.hosts])
    q_kvar, curtail_kw = orders.q_kvar, orders.curtail_kw

    state_out = Outlet(session, wire.STATE_KEY)
    notes_out = Outlet(session, wire.NOTES_KEY)
    traffic_out = Outlet(session, wire.traffic_key(GRID))
    setpoints_in = [Inlet(session, wire.setpoints_key(host), host) for host in plan.hosts]
    traffic_in = [Inlet(session, wire.traffic_key(host), host) for host in plan.hosts]
    externals = ExternalValues(session)
    externals.start(system)
    notes_out.publish(json.dumps(system.profiles.notes).encode())

    for step in range(case.steps):
        if step:
            externals.advance(step)
            orders.take(wire.unpack_arrays(one.read(), step - 1)[0] for one in setpoints_in)
            externals.read_setpoints(step, q_kvar, curtail_kw)
        demand = externals.read_demand(step, system.profiles.at(step))
        state = system.step(step, demand, q_kvar, curtail_kw, externals if plan.plant else None)
        externals.check_presence(step)
        externals.publish(state, demand)
        externals.let_agents_notice()
        state_out.publish(wire.pack_state(step, orders.added_to(state)))

    externals.inputs.warn_of_silence()
    # Traffic goes by way of the grid. A logger that listened to the hosts would be told of all their grants.
    session.advance(session.closing_us)
    traffic = wire.unpack_traffic(map(Inlet.read, traffic_in), session.lifeline.grants)
    traffic_out.publish(wire.pack_traffic(traffic))
    session.finish()


if __name__ == "__main__":
    run_federate(GRID, parser(__doc__).parse_args(), simulate)
