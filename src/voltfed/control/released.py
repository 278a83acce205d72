"""The names and module paths of voltfed 0.2 that have since changed. They keep working."""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from inspect import Signature, signature
from types import ModuleType
from typing import Any

from voltfed.control.agent import Agent
from voltfed.control.branch_price import BranchPriceGains
from voltfed.control.channel import Channel
from voltfed.control.primal_dual import LocalProblem, Steps
from voltfed.control.problem import Problem

BareAgent = Agent
Bus = LocalProblem
TollGains = BranchPriceGains

_ATTRIBUTES: dict[type, dict[str, str]] = {
    BranchPriceGains: {"ceiling": "upper_bound"},
    Channel: {"riders": "extra", "as_riders": "pack", "from_riders": "unpack"},
    LocalProblem: {"toll": "branch_price", "tolls": "branch_price_sizes"},
    Problem: {
        "toll_gains": "branch_price_gains",
        "dual_ceiling": "dual_bound",
        "has_ceilings": "has_dual_bounds",
    },
    Steps: {"toll_gain": "branch_price_gain"},
}
_WITH_KEYWORDS = ((BranchPriceGains, "__init__"), (Channel, "send"), (Channel, "unpack"), (Steps, "__init__"))
_NOW_IN_CONTROLLERS = ("asynchronous", "centralized", "droop", "exchange", "nested", "none", "optimum")


class _MovedModules:
    """Makes `voltfed.control.nested` and its like import the module that is now in `voltfed.controllers`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        has_moved = name.startswith("voltfed.control.") and name.split(".")[2] in _NOW_IN_CONTROLLERS
        return ModuleSpec(name, self) if has_moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python makes an empty one, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(module.__name__.replace("control", "controllers", 1))


def _alias(name: str) -> property:
    return property(lambda self: getattr(self, name), lambda self, value: setattr(self, name, value))


def _taking(renamed: dict[str, str], method: Any) -> Callable[..., Any]:
    """The method, with a signature that has the released keywords. It takes today's too."""

    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        return method(*arguments, **{renamed.get(key, key): value for key, value in keywords.items()})

    old = {new: name for name, new in renamed.items()}
    released = [one.replace(name=old.get(name, name)) for name, one in signature(method).parameters.items()]
    call.__signature__ = Signature(released)  # type: ignore[attr-defined]
    return call


owner: type
# The compiled twin serves only the built-in controllers, which use today's names.
if __package__ == "voltfed.control":
    sys.meta_path.insert(0, _MovedModules())
    for owner, name in _WITH_KEYWORDS:
        setattr(owner, name, _taking(_ATTRIBUTES[owner], getattr(owner, name)))
    for owner, names in _ATTRIBUTES.items():
        for old, new in names.items():
            member = getattr(owner, new, None)
            setattr(owner, old, member if callable(member) else _alias(new))
