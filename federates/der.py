"""A DER controller federate: hosts the agents of some buses."""

from voltfed.engine.agents import Agents
from voltfed.federation.arguments import parser
from voltfed.federation.plan import GRID
from voltfed.network.host import Host
from voltfed.network.traffic import Traffic

from . import wire
from .pieces import Inlet, Outlet
from .session import Session, run_federate
from .stepping import BoundStepping, Stepping
from .true_time import WakingStepping, WindowStepping


def stepping_for(session: Session, host: Host) -> Stepping:
    if not session.plan.talks(session.name):
        return Stepping(session, host)
    kinds: dict[str, type[Stepping]] = {
        "bounds": BoundStepping,
        "windows": WindowStepping,
        "waking": WakingStepping,
    }
    return kinds[session.plan.stepping](session, host)


def control(session: Session) -> None:
    case, plan = session.case, session.plan
    agents = Agents(case, plan.nodes_of(session.name))
    host = agents.host

    state_in = Inlet(session, wire.STATE_KEY, GRID)
    setpoints_out = Outlet(session, wire.setpoints_key(session.name))
    traffic_out = Outlet(session, wire.traffic_key(session.name))
    stepping = stepping_for(session, host)
    session.start()

    for step in range(case.steps):
        start_us = step * case.step_us
        stepping.begin(start_us)
        agents.observe(step, wire.unpack_state(state_in.read(), step))
        stepping.run(start_us, start_us + case.step_us)
        setpoints_out.publish(wire.pack_arrays(step, agents.report()))

    traffic = Traffic(helics_steps=session.lifeline.grants)
    traffic.count(host.nodes)
    stepping.add_traffic(traffic)
    traffic_out.publish(wire.pack_traffic(traffic))
    stepping.close()
    session.finish()


if __name__ == "__main__":
    command_line = parser(__doc__)
    command_line.add_argument("--name", required=True, help="der0, der1, ...")
    arguments = command_line.parse_args()
    run_federate(arguments.name, arguments, control)
