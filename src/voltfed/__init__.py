"""Distributed voltage control on HELICS."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from voltfed import _compiled
from voltfed.errors import InputError, VoltfedError

if TYPE_CHECKING:
    from voltfed.control.agent import Measurement, Message, Neighbour, Site
    from voltfed.control.user_agent import Agent
    from voltfed.results.result import Result, load_result
    from voltfed.study.running import run

__all__ = [
    "Agent",
    "InputError",
    "Measurement",
    "Message",
    "Neighbour",
    "Result",
    "Site",
    "VoltfedError",
    "load_result",
    "run",
]

_compiled.bypass_if_stale()

# Imported on first use, so that the command and the federates start without pandas.
_MODULES = dict.fromkeys(("Measurement", "Message", "Neighbour", "Site"), "control.agent")
_MODULES |= {"Agent": "control.user_agent"}
_MODULES |= {"Result": "results.result", "load_result": "results.result", "run": "study.running"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'voltfed' has no attribute {name!r}")
    return getattr(import_module(f"voltfed.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
