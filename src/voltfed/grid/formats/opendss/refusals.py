"""What OpenDSS can solve, but voltfed would get wrong."""

from voltfed.errors import InputError, listing
from voltfed.grid.formats.opendss.session import Dss, answer, enabled, property_of
from voltfed.grid.formats.opendss.shapes import KINDS
from voltfed.scenario.grid import GridSettings

_CLASSES = (
    *("upfc", "upfccontrol", "vsconverter", "gicline", "gicsource", "gictransformer", "fault"),
    *("storagecontroller", "espvlcontrol"),
)
_OPTIONS = {
    "loadmodel": ("powerflow", "with loadmodel=admittance, no load or DER would keep its power"),
    "cktmodel": ("multiphase", "with cktmodel=positive, one phase would stand for three"),
}
# For a class and a property, the values that are refused, the reason, and a value that is not.
_PROPERTIES = {
    ("storage", "dispmode"): (("loadlevel", "price"), "follows the circuit's load or price", "follow"),
    ("storage", "controlmode"): (("gfm",), "forms a grid of its own", "gfl"),
    ("pvsystem", "controlmode"): (("gfm",), "forms a grid of its own", "gfl"),
}


def check_circuit(dss: Dss, settings: GridSettings) -> None:
    if refused := enabled(dss, *_CLASSES):
        raise InputError(f"voltfed cannot control around {listing(refused)}. Give each `enabled=no`.")
    for option, (needed, otherwise) in _OPTIONS.items():
        if answer(dss, f"get {option}") != needed:
            raise InputError(f"{otherwise}. Use `set {option}={needed}`.")
    for (kind, key), (values, reason, remedy) in _PROPERTIES.items():
        for name in enabled(dss, kind):
            if (found := property_of(dss, name, key)) in values:
                raise InputError(f"with {key}={found}, {name} {reason}. Give it `{key}={remedy}`.")
    for name in enabled(dss, "vsource"):
        _check_source(dss, name, settings)

    mode = answer(dss, "get controlmode")
    if mode not in ("off", "static", "time") and enabled(dss, "regcontrol", "capcontrol", "swtcontrol"):
        raise InputError(
            f"with controlmode={mode}, the controls would not keep to the run's steps. "
            "Use `set controlmode=time`."
        )


def _check_source(dss: Dss, name: str, settings: GridSettings) -> None:
    own_hz, solved_hz = float(property_of(dss, name, "frequency")), dss.Solution.Frequency()
    if abs(own_hz - solved_hz) > 1e-3:
        # The source of a new circuit may have 60 Hz only because the file says nothing.
        meant_hz = own_hz if solved_hz == 60 else solved_hz
        raise InputError(
            f"{name} has {own_hz:g} Hz, so it gives no voltage at the circuit's {solved_hz:g} Hz. "
            f"Put `set defaultbasefrequency={meant_hz:g}` just before `new circuit`, and state no other "
            "frequency."
        )
    shapes = [shape for kind in KINDS if (shape := property_of(dss, name, kind))]
    if shapes and settings.slack != "source" and settings.slack_pu is None:
        raise InputError(
            f"the voltage of {name} follows loadshape.{shapes[0]}, but an ideal busbar is steady. "
            'Set grid.slack_pu, or use grid.slack = "source".'
        )
