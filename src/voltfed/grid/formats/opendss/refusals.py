"""What OpenDSS can solve, but voltfed would get wrong."""

from voltfed.errors import InputError, listing
from voltfed.grid.formats.opendss.session import Dss, answer, enabled
from voltfed.scenario.grid import GridSettings

_CLASSES = (
    *("upfc", "upfccontrol", "vsconverter", "gicline", "gicsource", "gictransformer", "fault"),
    *("storagecontroller", "espvlcontrol"),
)
_OPTIONS = {
    "loadmodel": ("powerflow", "no load or DER would keep its power"),
    "cktmodel": ("multiphase", "one phase would stand for three"),
}
_BY_THE_CLOCK = ("time", "follow")


def check_circuit(dss: Dss, settings: GridSettings) -> None:
    if refused := enabled(dss, *_CLASSES):
        raise InputError(f"voltfed cannot control around {listing(refused)}. Disable each.")
    for option, (needed, otherwise) in _OPTIONS.items():
        if (found := answer(dss, f"get {option}")) != needed:
            raise InputError(f"with {option}={found}, {otherwise}. Use `set {option}={needed}`.")
    for name in enabled(dss, "vsource"):
        _check_source(dss, name, settings)

    timed = [name for name in enabled(dss, "capcontrol") if answer(dss, f"? {name}.type") in _BY_THE_CLOCK]
    if timed and settings.taps != "neutral":
        raise InputError(
            f"voltfed does not switch capacitors by the time of day: {listing(timed)}. "
            'Disable each, or set grid.taps = "neutral".'
        )


def _check_source(dss: Dss, name: str, settings: GridSettings) -> None:
    own_hz, solved_hz = float(answer(dss, f"? {name}.frequency")), dss.Solution.Frequency()
    if abs(own_hz - solved_hz) > 1e-3:
        raise InputError(
            f"{name} has {own_hz:g} Hz, so it gives no voltage at the circuit's {solved_hz:g} Hz. "
            f"Put `set defaultbasefrequency={solved_hz:g}` before `new circuit`."
        )
    shapes = [shape for kind in ("yearly", "daily", "duty") if (shape := answer(dss, f"? {name}.{kind}"))]
    if shapes and settings.slack_pu is None:
        raise InputError(
            f"the voltage of {name} follows loadshape.{shapes[0]}, but voltfed's sources are steady. "
            "Take the shape off it, or set grid.slack_pu."
        )
