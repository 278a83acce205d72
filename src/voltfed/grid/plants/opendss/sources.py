"""Step the voltage of an OpenDSS circuit's sources."""

from voltfed.grid.formats.opendss.session import Dss, enabled, property_of, quoted
from voltfed.grid.formats.opendss.shapes import KINDS, steady

_SHAPE = "voltfed_event"


class Sources:
    def __init__(self, dss: Dss) -> None:
        self._dss, self._own = dss, dict[str, dict[str, str]]()
        for name in enabled(dss, "vsource"):
            dss.Vsources.Name(name.partition(".")[2])
            shapes = {kind: quoted(shape) for kind in KINDS if (shape := property_of(dss, name, kind))}
            self._own[name] = {"pu": str(dss.Vsources.PU()), **shapes}
        dss.Text.Command(steady(_SHAPE, 1.0)[0])

    def set(self, slack_pu: float | None) -> None:
        """None gives each its own voltage back. A source's shape replaces its `pu`, so it changes too."""
        self._dss.Text.Command(f"edit loadshape.{_SHAPE} mult=[{slack_pu or 1}]")
        for name, own in self._own.items():
            values = own if slack_pu is None else dict.fromkeys(own, _SHAPE) | {"pu": str(slack_pu)}
            self._dss.Text.Command(f"edit {quoted(name)} " + " ".join(map("=".join, values.items())))
