"""A DER controller federate: hosts the agents of some buses."""

import helics

from voltfed.engine.agents import Agents
from voltfed.federation.arguments import parser
from voltfed.network.host import Host
from voltfed.network.traffic import Traffic

from . import wire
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

    state_in = session.subscription(wire.STATE_KEY)
    setpoints_out = session.publication(wire.setpoints_key(session.name))
    traffic_out = session.publication(wire.traffic_key(session.name))
    stepping = stepping_for(session, host)
    session.start()

    for step in range(case.steps):
        start_us = step * case.step_us
        stepping.begin(start_us)
        agents.observe(step, wire.unpack_state(helics.helicsInputGetBytes(state_in), step))
        stepping.run(start_us, start_us + case.step_us)
        session.publish(setpoints_out, wire.pack_arrays(step, agents.report()))

    traffic = Traffic(helics_steps=session.lifeline.grants)
    traffic.count(host.nodes)
    stepping.add_traffic(traffic)
    session.publish(traffic_out, wire.pack_traffic(traffic))
    stepping.close()
    session.finish()


if __name__ == "__main__":
    command_line = parser(__doc__)
    command_line.add_argument("--name", required=True, help="der0, der1, ...")
    arguments = command_line.parse_args()
    run_federate(arguments.name, arguments, control)
