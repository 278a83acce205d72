"""The logging federate: records every step, and writes the summary and the report."""

import json
import threading
from functools import partial
from pathlib import Path

from voltfed.engine.notices import after_run
from voltfed.engine.recording import start_recording
from voltfed.errors import VoltfedError
from voltfed.federation.arguments import parser
from voltfed.federation.contract import AFTER_STEP_NS
from voltfed.federation.outcome import record_failure
from voltfed.federation.plan import GRID, LOGGER

from . import wire
from .pieces import Inlet
from .session import Session, run_federate


def record(folder: Path, with_report: bool, session: Session) -> None:
    case = session.case
    recorder = start_recording(case, folder, "helics")
    session.lifeline.tell_recording()
    # Warnings and the order to stop come on the lifeline's thread.
    writing = threading.Lock()

    def save_and_stop(error: VoltfedError) -> None:
        writing.acquire()
        if recorder.closed:
            record_failure(folder, str(error), began=True)
        recorder.abort(str(error))

    session.lifeline.on_stop = save_and_stop
    session.lifeline.on_warning = recorder.warn
    state_in = Inlet(session, wire.STATE_KEY, GRID)
    notes_in = Inlet(session, wire.NOTES_KEY, GRID)
    traffic_in = Inlet(session, wire.traffic_key(GRID), GRID)
    session.start()

    for step in range(case.steps):
        session.advance(step * case.step_us, AFTER_STEP_NS)
        state = wire.unpack_state(state_in.read(), step)
        with writing:
            if step == 0:
                recorder.note(json.loads(notes_in.read()))
            recorder.add(state)

    session.advance(session.closing_us, AFTER_STEP_NS)
    traffic = wire.unpack_traffic([traffic_in.read()], session.lifeline.grants)
    with writing:
        for warning in after_run(case, traffic):
            recorder.warn(warning)
        recorder.flush()
    # The run is complete only once every federate has ended well.
    session.finish()
    recorder.finish(traffic.totals(), traffic.by_link(case.topology.names))
    if with_report:
        from voltfed.report.pages.run import write_report

        print(f"Report: {write_report(folder)}")


if __name__ == "__main__":
    command_line = parser(__doc__)
    command_line.add_argument("--out", required=True, type=Path, help="the results folder")
    command_line.add_argument("--no-report", action="store_true", help="leave report.html to the caller")
    arguments = command_line.parse_args()
    run_federate(LOGGER, arguments, partial(record, arguments.out, not arguments.no_report))
