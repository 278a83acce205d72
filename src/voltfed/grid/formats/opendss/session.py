"""Run a feeder's commands in an OpenDSS of its own."""

import shutil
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

_SNAPSHOT = 0
_WHOLE_MATRIX = 2
# OpenDSS's own limits, 15 and 10, are too low for large feeders.
_MOST_ITERATIONS = 200


def compiled(script: Script) -> Dss:
    """The circuit as its file leaves it. Whatever OpenDSS writes goes to a folder that is then removed."""
    with _confined(), TemporaryDirectory(prefix="voltfed-", ignore_cleanup_errors=True) as folder:
        dss = type(opendssdirect.dss)(opendssdirect.NewContext()._api_util, prefer_lists=False)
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
        if dss.Solution.Mode() != _SNAPSHOT:
            dss.Solution.Mode(_SNAPSHOT)
        _allow_iterations(dss)
        return dss


def _run(dss: Dss, text: str) -> None:
    verb, _, options = text.partition(" ")
    if verb != "solve":
        dss.Text.Command(text)
        return
    dss.Text.Command(f"set {options}")
    # A study of a year or of faults is no part of the feeder.
    if dss.Solution.Mode() == _SNAPSHOT:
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


def each(interface: Any) -> Iterator[Any]:
    """Make each enabled element of a class the active one in turn."""
    more = interface.First()
    while more:
        yield interface
        more = interface.Next()


def enabled(dss: Dss, *classes: str) -> list[str]:
    """The elements of these classes that are in service, as in "line.650632"."""
    names = (name.lower() for name in dss.Circuit.AllElementNames())
    chosen = (name for name in names if name.partition(".")[0] in classes)
    return [name for name in chosen if dss.Circuit.SetActiveElement(name) >= 0 and dss.CktElement.Enabled()]


def answer(dss: Dss, query: str) -> str:
    dss.Text.Command(query)
    return str(dss.Text.Result()).strip().lower()


def as_complex(pairs: Any) -> Complexes:
    return np.asarray(pairs).view(np.complex128)


def cause_of(error: Exception) -> str:
    return "OpenDSS says: " + " ".join(str(error.args[-1]).split())
