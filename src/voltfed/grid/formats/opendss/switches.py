"""Let a circuit's switch controls act, so that the grid is imported as they leave it."""

from collections.abc import Iterator

from voltfed.errors import InputError, listing
from voltfed.grid.formats.opendss.elements import open_conductors
from voltfed.grid.formats.opendss.feeder import Schedule
from voltfed.grid.formats.opendss.script import Script
from voltfed.grid.formats.opendss.session import (
    Dss,
    adjust,
    compiled,
    disabling,
    each,
    enabled,
    queued_controls,
    quoted,
    release,
)

_OTHER_CONTROLS = (
    *("regcontrol", "capcontrol", "invcontrol", "expcontrol", "gendispatcher"),
    *("fuse", "relay", "recloser"),
)


def switching(dss: Dss, script: Script, schedule: Schedule) -> list[str]:
    """The commands that open and close what the controls do at the start."""
    if not (controls := enabled(dss, "swtcontrol")):
        return []
    trial = compiled(script)  # Starting the time series would also reset the other controls of `dss`.
    try:
        others = disabling(enabled(trial, *_OTHER_CONTROLS))
        adjust(trial, [*others, *schedule.commands, f"set controlmode={schedule.control_mode}"])
        for _ in controls if schedule.control_mode != "off" else ():  # Each round takes those of one delay.
            trial.Solution.SampleControlDevices()
            trial.Solution.DoControlActions()
        if schedule.control_mode == "time" and (waiting := queued_controls(trial)):
            raise InputError(
                f"swtcontrol {listing(waiting)} would switch during the run, which voltfed does not follow. "
                "Give it `delay=0`, or `enabled=no`."
            )
        return list(_positions(trial))
    finally:
        release(trial)


def _positions(dss: Dss) -> Iterator[str]:
    for name, terminal in [(one.SwitchedObj(), one.SwitchedTerm()) for one in each(dss.SwtControls)]:
        dss.Circuit.SetActiveElement(name)
        for conductor, is_open in enumerate(open_conductors(dss, terminal), start=1):
            yield f"{'open' if is_open else 'close'} {quoted(name)} {terminal} {conductor}"
