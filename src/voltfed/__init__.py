"""Distributed voltage control on HELICS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from voltfed import _compiled
from voltfed.errors import InputError, VoltfedError

if TYPE_CHECKING:
    from voltfed.control import Agent, Controller, Measurement, Message, Neighbour, Site, setting
    from voltfed.controllers.bench import Bench
    from voltfed.report.result import Result, load_result
    from voltfed.study.running import run
    from voltfed.study.simulation import Simulation
    from voltfed.study.sweep import sweep

__all__ = [
    "Agent",
    "Bench",
    "Controller",
    "InputError",
    "Measurement",
    "Message",
    "Neighbour",
    "Result",
    "Simulation",
    "Site",
    "VoltfedError",
    "load_result",
    "run",
    "setting",
    "sweep",
]

_compiled.bypass_if_stale()

# Imported on first use, so that the command and the federates start without pandas.
_MODULES = dict.fromkeys(__all__, "control") | {
    "Bench": "controllers.bench",
    "Result": "report.result",
    "load_result": "report.result",
    "run": "study.running",
    "Simulation": "study.simulation",
    "sweep": "study.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'voltfed' has no attribute {name!r}")
    return getattr(import_module(f"voltfed.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
