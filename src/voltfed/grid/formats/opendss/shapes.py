"""Choose the kind of time series in which OpenDSS is to run a circuit."""

from voltfed.grid.formats.opendss.classes import UNITS
from voltfed.grid.formats.opendss.feeder import Schedule
from voltfed.grid.formats.opendss.session import (
    SNAPSHOT,
    TIME_SERIES,
    Dss,
    answer,
    enabled,
    is_stated,
    property_of,
    quoted,
)

KINDS = ("yearly", "daily", "duty")
"""Of shapes, in order of precedence."""
_OTHER_CLASSES = ("vsource", "isource", "storage", "indmach012")


def steady(name: str, factor: float) -> tuple[str, str]:
    """The command that makes a shape of one value, and the properties with which an element follows it."""
    return f"new loadshape.{name} npts=1 interval=24 mult=[{factor}]", " ".join(
        f"{kind}={name}" for kind in KINDS
    )


def read_schedule(dss: Dss, slack_pu: float | None) -> Schedule:
    """The file's own mode counts. Where it states none, each element follows the first shape that it has."""
    # A PV system has temperature shapes too, whose properties begin with "t".
    slots = [(name, "") for name in enabled(dss, *UNITS, *_OTHER_CLASSES)]
    slots += [(name, "t") for name in enabled(dss, "pvsystem")]
    shaped = {slot: shapes for slot in slots if (shapes := _shapes(dss, *slot))}
    commands = []
    if slack_pu is not None and (sources := [name for name, _ in shaped if name.startswith("vsource.")]):
        new_shape, following = steady("voltfed_slack", slack_pu)  # A source's shape replaces its `pu`.
        commands += [new_shape, *(f"edit {quoted(name)} {following}" for name in sources)]
        shaped = {slot: shapes for slot, shapes in shaped.items() if slot[0] not in sources}
    followers = [name for name, _ in shaped if name.partition(".")[0] in _OTHER_CLASSES]
    followers += [
        name for name in enabled(dss, "capcontrol") if property_of(dss, name, "type") in ("time", "follow")
    ]
    if (mode := dss.Solution.Mode()) != SNAPSHOT:
        kind = TIME_SERIES[mode] if TIME_SERIES[mode] in KINDS else answer(dss, "get loadshapeclass")
    elif shaped or followers or enabled(dss, "storage"):
        kind = next((kind for kind in KINDS if any(kind in shapes for shapes in shaped.values())), "daily")
        commands += [
            f"edit {quoted(name)} {prefix}{kind}={quoted(next(iter(shapes.values())))}"
            for (name, prefix), shapes in shaped.items()
            if kind not in shapes
        ]
        commands.append(f"set mode={kind}")
    else:
        kind = ""
    return Schedule(kind * (kind in KINDS), tuple(commands), tuple(followers), answer(dss, "get controlmode"))


def shape_of(dss: Dss, element: str, schedule: Schedule) -> str:
    """The load shape that an element follows, if any."""
    if not schedule.kind or not (shapes := _shapes(dss, element)):
        return ""
    if dss.Solution.Mode() == SNAPSHOT:
        return next(iter(shapes.values()))
    return shapes.get(schedule.kind, shapes.get("daily", ""))


def _shapes(dss: Dss, element: str, prefix: str = "") -> dict[str, str]:
    """By kind."""
    shapes = {kind: shape for kind in KINDS if (shape := property_of(dss, element, prefix + kind))}
    # OpenDSS reports a daily shape as the yearly one too.
    if (
        "yearly" in shapes
        and shapes["yearly"] == shapes.get("daily")
        and not is_stated(dss, f"{prefix}yearly")
    ):
        del shapes["yearly"]
    return shapes
