"""An external power system: GridLAB-D solves a model of your own.

    python gridlabd_plant.py CONFIG.json MODEL.glm

PyPI's GridLAB-D has no HELICS, so this does the work of a native build's `helics_msg` object: it binds each
key to the property that the key's `info` names, and steps on whole periods.
"""

import cmath
import json
import math
import sys
from pathlib import Path
from typing import Any

import helics

try:
    import gridlabd
except ImportError:
    sys.exit("GridLAB-D is missing. Install it with: pip install 'voltfed[gridlabd]'")


class Model:
    def __init__(self, file: Path, step_s: int) -> None:
        self.file, self.gld = file, gridlabd.GridLabD()
        self.gld.set_working_directory(str(file.parent))
        self._check(self.gld.load(str(file)), "load")
        self.gld.set_time_step(step_s)
        # Values pass as text, by default with six digits.
        self.gld.global_setvar("complex_format", "%+.15lg%+.15lg%c")

    def step(self) -> None:
        self._check(self.gld.step()[0], "solve a step before its stoptime")

    def get(self, name: str, field: str) -> complex:
        # As text, since the typed value of a polar number is its size + j·its angle.
        code, text = self.gld.get_property(name, field, typed=False)
        self._check(code, f"read {field} of {name!r}")
        number = text.split()[0]
        pair, notation = complex(f"{number[:-1]}j"), number[-1]
        if notation in "dr":
            return cmath.rect(pair.real, math.radians(pair.imag) if notation == "d" else pair.imag)
        return pair

    def set(self, name: str, field: str, value: complex) -> None:
        self._check(self.gld.set_property(name, field, value), f"set {field} of {name!r}")

    def _check(self, code: int, action: str) -> None:
        if code:
            errors = [
                each["message"] for each in self.gld.get_messages() if each["type"] in ("ERROR", "FATAL")
            ]
            sys.exit(f"{self.file}: GridLAB-D could not {action}. {'; '.join(errors[:3])}")


def bound(interfaces: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Each key, with its object and property."""
    if not all("info" in interface for interface in interfaces):
        sys.exit("Give this federate `objects` in the scenario: the table of the model's objects by bus.")
    infos = {interface["key"]: json.loads(interface["info"]) for interface in interfaces}
    return [(key, info["object"], info["property"]) for key, info in infos.items()]


def main(config_file: str, model_file: str) -> None:
    config = json.loads(Path(config_file).read_bytes())
    reads, writes = bound(config["subscriptions"]), bound(config["publications"])
    step_s, end_s = config["voltfed"]["step_us"] // 10**6, config["voltfed"]["end_us"] // 10**6
    model = Model(Path(model_file).resolve(), step_s)
    for _, name, field in (*reads, *writes):
        model.get(name, field)  # So that a wrong name stops us before we join.
    federate = helics.helicsCreateCombinationFederateFromConfig(config_file)
    inputs = {key: helics.helicsFederateGetInputByTarget(federate, key) for key, _, _ in reads}
    federate.enter_executing_mode()

    time_s = 0
    while time_s < end_s:
        for key, name, field in reads:
            if inputs[key].is_updated():
                model.set(name, field, helics.helicsInputGetComplex(inputs[key]))
        model.step()
        for key, name, field in writes:
            helics.helicsPublicationPublishComplex(federate.publications[key], model.get(name, field))
        time_s = round(federate.request_time(time_s + step_s))
    federate.disconnect()


if __name__ == "__main__":
    main(*sys.argv[1:])
