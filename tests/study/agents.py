"""Users' agents with a constant setpoint, which they get in different ways. KVAR stands for its value."""

from typing import NamedTuple


def agent(setpoint, top="", late="pass"):
    return f"""
import importlib, os, pathlib, voltfed
HERE = pathlib.Path(__file__).parent
{top}
class Mine(voltfed.Agent):
    def on_measurement(self, measurement):
        {late}
        self.set_setpoint(measurement, {setpoint})
"""


class Layout(NamedTuple):
    files: dict[str, str]
    kind: str = "mine:Mine"

    def write(self, folder, kvar):
        """Touch only what changes. Values of one length also make edits that bytecode would hide."""
        write(folder, {name: text.replace("KVAR", str(kvar)) for name, text in self.files.items()})


def write(folder, files):
    for name, text in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)


HELPER = "Q = KVAR"
LAYOUTS = {
    "module": Layout({"mine.py": agent("KVAR")}),
    "helper": Layout({"mine.py": agent("Q", "from helper import Q"), "helper.py": HELPER}),
    "late import": Layout({"mine.py": agent("Q", late="from helper import Q"), "helper.py": HELPER}),
    "computed import": Layout(
        {"mine.py": agent("importlib.import_module('he' + 'lp').Q"), "help.py": HELPER}
    ),
    "package": Layout({"mine/__init__.py": agent("law.Q", "from . import law"), "mine/law.py": HELPER}),
    "namespace": Layout(
        {"lab/mine.py": agent("law.Q", "from lab import law"), "lab/law.py": HELPER}, "lab.mine:Mine"
    ),
    "data": Layout({"mine.py": agent("Q", "Q = float((HERE / 'q.txt').read_text())"), "q.txt": "KVAR"}),
}
