"""Run a feeder's commands in an OpenDSS of its own."""

import json
import shutil
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import opendssdirect
from opendssdirect import DSSException

from voltfed.arrays import Complexes
from voltfed.errors import InputError
from voltfed.grid.formats.opendss.script import Script

Dss = Any
"""An OpenDSSDirect context, whose interfaces have no types."""

SNAPSHOT = 0
TIME_SERIES = {1: "daily", 2: "yearly", 6: "duty", 16: "time"}
"""The solution modes in which elements follow their shapes."""
_QUOTES = (('"', '"'), ("'", "'"), ("(", ")"), ("[", "]"), ("{", "}"))
US_PER_H = 3_600_000_000
_WHOLE_MATRIX = 2
# OpenDSS's own limits, 15 and 10, are too low for large feeders.
_MOST_ITERATIONS = 200
_released: list[Dss] = []


def compiled(script: Script) -> Dss:
    """The circuit as its file leaves it. Whatever OpenDSS writes goes to a folder that is then removed."""
    with _confined(), TemporaryDirectory(prefix="voltfed-", ignore_cleanup_errors=True) as folder:
        dss = _released.pop() if _released else opendssdirect.NewContext()
        dss.Text.Command("set defaultbasefrequency=60")  # It outlasts a circuit.
        dss.Basic.DataPath(folder)
        for path, name in script.data.items():
            shutil.copyfile(path, Path(folder, name))
        for command in script.commands:
            try:
                _run(dss, command.text)
            except DSSException as error:
                raise InputError(f"{command.file}, line {command.line}: {cause_of(error)}") from None
        if not dss.Basic.NumCircuits():
            raise InputError(f"{script.sources[0]}: it defines no circuit. Name the feeder's master file.")
        dss.Text.Command("set demandinterval=no")  # Its files would go to the folder.
        if dss.Solution.Mode() not in (SNAPSHOT, *TIME_SERIES):
            dss.Solution.Mode(SNAPSHOT)
        _allow_iterations(dss)
        return dss


def _run(dss: Dss, text: str) -> None:
    verb, _, options = text.partition(" ")
    if verb != "solve":
        dss.Text.Command(text)
        return
    dss.Text.Command(f"set {options}")
    # A study of a year or of faults is no part of the feeder.
    if dss.Solution.Mode() == SNAPSHOT:
        _allow_iterations(dss)
        dss.Text.Command("solve")


def _allow_iterations(dss: Dss) -> None:
    for limit in (dss.Solution.MaxIterations, dss.Solution.MaxControlIterations):
        limit(max(limit(), _MOST_ITERATIONS))


@contextmanager
def _confined() -> Iterator[None]:
    """These switches hold for the whole process, in which the user may have an OpenDSS too."""
    basic = opendssdirect.Basic
    before = [(switch, switch()) for switch in (basic.AllowChangeDir, basic.AllowEditor, basic.AllowDOScmd)]
    for switch, _ in before:
        switch(False)
    try:
        yield
    finally:
        for switch, allowed in before:
            switch(allowed)


def adjust(dss: Dss, commands: Iterable[str]) -> None:
    """Run commands of ours, and number the nodes and compute the admittances anew."""
    try:
        for command in commands:
            dss.Text.Command(command)
        dss.Text.Command("makebuslist")
        dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
    except DSSException as error:
        raise InputError(cause_of(error)) from None


def release(dss: Dss) -> None:
    """OpenDSSDirect never frees a context, so a long sweep must use the same few again."""
    dss.Basic.ClearAll()
    _released.append(dss)


def release_with(owner: object, dss: Dss) -> None:
    weakref.finalize(owner, release, dss).atexit = False


def quoted(name: str) -> str:
    """A name for a command, which OpenDSS then reads whole, even if it has a space, "=" or "!"."""
    # A name that has every closing quote can only have come without quotes.
    return next((f"{left}{name}{right}" for left, right in _QUOTES if right not in name), name)


def disabling(names: Iterable[str]) -> list[str]:
    return [f"edit {quoted(name)} enabled=no" for name in names]


def set_clock(dss: Dss, time_us: int) -> None:
    hours, rest_us = divmod(time_us, US_PER_H)
    dss.Solution.Hour(hours)
    dss.Solution.Seconds(rest_us / 1e6)


def each(interface: Any) -> Iterator[Any]:
    """Make each enabled element of a class the active one in turn."""
    more = interface.First()
    while more:
        yield interface
        more = interface.Next()


def enabled(dss: Dss, *classes: str) -> list[str]:
    """The elements of these classes that are in service, as in "line.650632"."""
    names = []
    for kind in classes:
        dss.Circuit.SetActiveClass(kind)
        names += [dss.CktElement.Name().lower() for _ in each(dss.ActiveClass) if dss.CktElement.Enabled()]
    return names


def property_of(dss: Dss, element: str, key: str) -> str:
    """The element becomes the active one."""
    dss.Circuit.SetActiveElement(element)
    return str(dss.Properties.Value(key)).lower()


def is_stated(dss: Dss, key: str) -> bool:
    """Whether the file gives this property of the active element, rather than leaving it to OpenDSS."""
    return key in map(str.lower, json.loads(dss.Element.ToJSON()))


def answer(dss: Dss, query: str) -> str:
    dss.Text.Command(query)
    return str(dss.Text.Result()).strip().lower()


def as_complex(pairs: Any) -> Complexes:
    return np.asarray(pairs).view(np.complex128)


def cause_of(error: Exception) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())


def queued_controls(dss: Dss) -> list[str]:
    """The names of the controls that wait to act."""
    actions = dss.CtrlQueue.Queue()[1:]
    return sorted({action.split(",", 5)[-1].strip() for action in actions})
