"""Users' own agent classes, named "module:Class"."""

import importlib
import sys
from pathlib import Path

from voltfed.control.agent import Agent
from voltfed.errors import InputError, describe


def import_agent_class(kind: str, folder: Path | None) -> type[Agent]:
    """Look for the module among the installed ones, then in `folder`, then in the working directory."""
    module_name, _, class_name = kind.partition(":")
    for place in (folder, Path.cwd()):
        if place is not None and str(place) not in sys.path:
            sys.path.append(str(place))
    importlib.invalidate_caches()
    try:
        agent_class = getattr(importlib.import_module(module_name), class_name)
    except Exception as error:
        raise InputError(f"controller.kind: cannot load {kind!r}: {describe(error)}") from error
    if not (isinstance(agent_class, type) and issubclass(agent_class, Agent)):
        raise InputError(f"controller.kind: {kind!r} is not a subclass of voltfed.Agent.")
    return agent_class
