"""The compiled twin: a private copy of the agents and the network, which the build compiles with mypyc.

The modules that users import, subclass and copy are always plain Python. The twin stands in for the network,
and for a built-in controller that nobody has changed. `setup.py` makes it, and runs this file on its own.
"""

import os
import sys
import zlib
from functools import cache
from importlib import import_module
from importlib.machinery import FileFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

PACKAGE = Path(__file__).parent
TWIN = "voltfed._native"
NETWORK = (
    "adapter",
    "contended_link",
    "csma",
    "draws",
    "events",
    "host",
    "imperfect_link",
    "link",
    "medium",
    "node",
    "radio",
    "sensing",
    "setpoints",
)

_Class = TypeVar("_Class", bound=type)
_Data = int | float | str | tuple | dict  # type: ignore[type-arg]


def sources() -> list[Path]:
    """The files that the twin is a copy of."""
    network = [PACKAGE / "network" / f"{name}.py" for name in NETWORK]
    return sorted([*PACKAGE.glob("control/[!.]*.py"), *PACKAGE.glob("controllers/**/[!.]*.py"), *network])


def library_name() -> str:
    """It holds a digest of the sources, so that a build is not found once one of them is edited."""
    return f"{TWIN}.build_{zlib.crc32(b''.join(path.read_bytes() for path in sources())):08x}"


@cache
def in_use() -> bool:
    """Whether there is a build, it matches the sources, and the user has not switched it off."""
    return bool(
        not os.environ.get("VOLTFED_PURE") and find_spec(TWIN) and find_spec(f"{library_name()}__mypyc")
    )


def substitute_network() -> None:
    """Make the imports of the network's inner modules give the twin's."""
    for name in NETWORK if in_use() else ():
        sys.modules[f"voltfed.network.{name}"] = import_module(f"{TWIN}.network.{name}")


def twin(plain: _Class) -> _Class:
    found: _Class = getattr(import_module(plain.__module__.replace("voltfed", TWIN, 1)), plain.__name__)
    return found


def is_twin(kind: type) -> bool:
    return kind.__module__.startswith(TWIN)


def stands_in_for(kind: type) -> bool:
    """Whether this is a built-in controller, and no script has patched it or any of its parts."""
    if not (in_use() and kind.__module__.startswith("voltfed.controllers.") and vars(kind).get("kind")):
        return False
    twin(kind)
    names = [name for name in list(sys.modules) if name.startswith(f"{TWIN}.control")]
    return not any(
        _is_patched(import_module(name.replace(TWIN, "voltfed")), sys.modules[name]) for name in names
    )


def _is_patched(plain: Any, copy: Any) -> bool:
    """Whether a module or a class has other constants than its twin, or code from outside voltfed."""
    for name, value in vars(plain).items():
        other = getattr(copy, name, None)
        if isinstance(value, _Data):
            is_constant = isinstance(other, _Data) and not name.startswith("__")
            differs = is_constant and repr(value) != repr(other).replace(TWIN, "voltfed")
        elif isinstance(value, type) and value.__module__ == plain.__name__:
            differs = _is_patched(value, other)
        else:
            differs = value is not other and _home(value) not in ("voltfed", _home(other))
        if differs:
            return True
    return False


def _home(value: Any) -> str:
    """The package that a function, a property or a class was written in. Anything else counts as ours."""
    value = getattr(value, "fget", getattr(value, "__func__", value))
    module = getattr(value, "__globals__", {}).get("__name__") or getattr(value, "__module__", None)
    return str(module).partition(".")[0] if callable(value) else "voltfed"


def bypass_if_stale() -> None:
    """voltfed 0.2 compiled beside the sources. Until the next build, a checkout must not import from that."""
    if any(PACKAGE.glob("_native_*")):
        for folder in {str(path.parent) for path in sources()}:
            sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, [".py"]))
