"""From a scenario's file, the files that it extends and the user's overrides to a validated `Scenario`."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_origin

import tomli_w
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from voltfed.errors import InputError, suggestion
from voltfed.scenario import in_memory
from voltfed.scenario.keys import field_types, is_section, path_entries
from voltfed.scenario.network import PRESETS
from voltfed.scenario.schema import Scenario
from voltfed.tables.text import read_text

Table = dict[str, Any]
Source = str | PathLike[str] | Mapping[str, Any]
"""A shipped scenario's name, a file, or what such a file would hold."""
Value = TypeVar("Value")
Key = tuple[str | int, ...]

# Setting the key on the left voids those on the right, where they come from an earlier layer.
_REPLACES: dict[tuple[str, str], tuple[str, ...]] = {
    ("grid", "file"): ("simbench", "pandapower"),
    ("grid", "simbench"): ("file", "pandapower"),
    ("grid", "pandapower"): ("file", "simbench"),
    ("ders", "file"): ("pv_kw",),
    ("ders", "pv_kw"): ("file",),
    ("profiles", "pv"): ("pv_profile", "pv_scale", "clouds_per_hour"),
    ("profiles", "load"): ("load_variation",),
    ("network", "preset"): (*PRESETS["fibre"], "trace"),
    ("network", "delay"): ("trace",),
}


@dataclass(frozen=True)
class _Layer:
    origin: str
    table: Table


def shipped_scenarios() -> dict[str, Path]:
    folder = Path(str(files("voltfed.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(source: Source, overrides: Mapping[str, object] | None = None) -> Scenario:
    """Paths in a dict, and in `overrides`, start from the working directory."""
    if isinstance(source, Mapping):
        layers = _dict_layers(source)
    elif isinstance(source, str | PathLike):
        layers = _read_layers(_find(Path(source), Path.cwd()))
    else:
        raise InputError(f"scenario: expected a name, a path or a dict, not {type(source).__name__}.")
    origin, overrides = layers[-1].origin, by_key("overrides", overrides)
    # A kind brings its own default folder, which must not undo one that is stated.
    in_order = sorted(overrides.items(), key=lambda entry: entry[0].strip() == "controller.folder")
    layers += [_choice(layers, key, value) or _override(key, value) for key, value in in_order]
    merged: Table = {}
    for layer in layers:
        _void_replaced(merged, layer.table)
        merged = _merge(merged, layer.table)
    try:
        scenario = Scenario.model_validate(merged)
    except ValidationError as error:
        problems = dict.fromkeys(_describe(detail, layers, origin) for detail in error.errors())
        raise InputError("\n".join(problems)) from None
    return _with_controller_history(scenario, layers)


def by_key(argument: str, given: Mapping[str, Value] | None) -> Mapping[str, Value]:
    """Check an argument that maps dotted keys to values."""
    if given is None or (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        return given or {}
    raise InputError(f'{argument}: expected a dict whose keys are like "network.delay", not {given!r:.60}.')


def _with_controller_history(scenario: Scenario, layers: list[_Layer]) -> Scenario:
    """A controller's own keys are checked later, which needs their origins and the kinds they were for."""
    tables = [(layer.origin, layer.table.get("controller")) for layer in layers]
    given = [(origin, table) for origin, table in tables if isinstance(table, dict)]
    controller = scenario.controller
    controller.note_origins({key: origin for origin, table in given for key in table})
    named = [*controller.also_for, *(table["kind"] for _, table in given if "kind" in table)]
    others = dict.fromkeys(map(str, [*named, *scenario.sweep.vary.get("controller.kind", ())]))
    others.pop(controller.kind, None)
    if not (others and controller.own):
        return scenario
    return scenario.model_copy(
        update={"controller": controller.model_copy(update={"also_for": tuple(others)})}
    )


def dump_scenario(scenario: Scenario, *, defaults: bool) -> Table:
    """The scenario as plain data that loads to the same scenario, with or without the keys left open."""
    table = scenario.model_dump(mode="json", by_alias=True, exclude_none=True, exclude_unset=True)
    if not defaults:
        return {"format_version": scenario.format_version} | table
    # Lists of overrides stay as given: there, a key that is left open means "as for the others".
    filled = scenario.model_dump(mode="json", by_alias=True, exclude_none=True)
    if scenario.network.may_share:
        del filled["federation"]["controllers"]  # Left open, it yields to agents that must stay together.
    return _merge(filled, table)


def scenario_text(scenario: Scenario, *, defaults: bool, controller: Table | None = None) -> str:
    """`controller` has the values of the controller's own keys, whose defaults the schema does not know."""
    table = _merge(
        dump_scenario(scenario, defaults=defaults), {"controller": controller} if controller else {}
    )
    in_memory.relocate(table)
    return tomli_w.dumps(table)


def files_to_keep(scenario: Scenario) -> dict[str, Path]:
    """Those that must be copied beside `scenario_text`, by the paths that it gives them."""
    return in_memory.relocate(dump_scenario(scenario, defaults=False))


def parse_value(text: str) -> object:
    """Read a value from the command line: as TOML if it is that, else as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def _find(source: str | Path, folder: Path) -> Path:
    path, shipped = folder / source, shipped_scenarios()
    if path.is_file():
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    raise InputError(f"{source}: no such scenario file. The shipped scenarios are {', '.join(shipped)}.")


def _read_layers(path: Path) -> list[_Layer]:
    layers: list[_Layer] = []
    seen: set[Path] = set()
    while path.resolve() not in seen:
        seen.add(path.resolve())
        try:
            table = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            hint = " Write paths with / or in single quotes." if "\\" in read_text(path) else ""
            raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None
        base = table.pop("extends", None)
        layers.insert(0, _Layer(str(path), {"name": path.stem} | _anchored(table, path.parent)))
        if base is None:
            return layers
        path = _find(str(base), path.parent)
    raise InputError(f"{path}: extends: the scenarios extend each other in a circle.")


def _dict_layers(source: Mapping[str, Any]) -> list[_Layer]:
    """Its keys may be dotted, as in a file."""
    table: Table = {}
    in_memory.refuse_misplaced_net("scenario", source)
    for key, value in by_key("scenario", source).items():
        table = _merge(table, _nested(key, value))
    base = table.pop("extends", None)
    below = [] if base is None else _read_layers(_find(str(base), Path.cwd()))
    return [*below, _Layer("The scenario", {"name": "scenario"} | _anchored(table, Path.cwd()))]


def _choices(table: Table) -> dict[str, Table]:
    """The axes of `[sweep.choices]`, as far as they are tables. The schema reports the rest."""
    axes = table["sweep"]["choices"] if _holds(table, ("sweep", "choices")) else None
    return (
        {axis: labels for axis, labels in axes.items() if isinstance(labels, dict)}
        if isinstance(axes, dict)
        else {}
    )


def _choice(layers: list[_Layer], axis: str, label: object) -> _Layer | None:
    offered = {
        name: _Layer(f"{layer.origin}: sweep.choices.{axis}.{name}", table)
        for layer in layers
        for name, table in _choices(layer.table).get(axis.strip(), {}).items()
        if isinstance(table, dict)
    }
    if not offered or isinstance(label, dict):
        return None
    if str(label) not in offered:
        raise InputError(
            f"{axis} = {label!r}: expected one of {', '.join(offered)}.{suggestion(str(label), offered)}"
        )
    return offered[str(label)]


def _override(key: str, value: object) -> _Layer:
    return _Layer("override", _anchored(_nested(key, value), Path.cwd()))


def _nested(key: str, value: object) -> Table:
    *sections, last = key.strip().split(".")
    table: Table = {last: in_memory.as_plain(key.strip(), value)}
    for section in reversed(sections):
        table = {section: table}
    if _holds(table, ("grid", "net")):
        if table["grid"].keys() & {"file", "simbench", "pandapower"}:
            raise InputError("grid.net: give no grid.file, grid.simbench or grid.pandapower beside it.")
        table["grid"]["file"] = table["grid"].pop("net")
    return table


def _anchored(table: Table, folder: Path) -> Table:
    """Make a layer's paths absolute now: once layers are merged, their folders are forgotten."""
    table = _merge({}, table)
    for labels in _choices(table).values():
        labels |= {name: _anchored(one, folder) for name, one in labels.items() if isinstance(one, dict)}
    controller, federation = table.get("controller"), table.get("federation")
    if isinstance(controller, dict) and in_memory.CLASSES.keys() & in_memory.kinds_in(controller):
        controller["folder"] = str(in_memory.folder())
    elif isinstance(controller, dict) and ":" in str(controller.get("kind")):
        controller.setdefault("folder", ".")
    if isinstance(federation, dict) and isinstance(federation.get("external"), list):
        for external in federation["external"]:
            if isinstance(external, dict):
                external.setdefault("folder", ".")
    for holder, name in path_entries(table):
        holder[name] = str((folder / Path(holder[name].replace("\\", "/")).expanduser()).resolve())
    return table


def _merge(base: Table, layer: Table) -> Table:
    merged = dict(base)
    for name, value in layer.items():
        if isinstance(value, dict):
            merged[name] = _merge(base[name] if isinstance(base.get(name), dict) else {}, value)
        elif isinstance(value, list):
            merged[name] = [_merge({}, entry) if isinstance(entry, dict) else entry for entry in value]
        else:
            merged[name] = value
    return merged


def _void_replaced(merged: Table, layer: Table) -> None:
    for (section, name), replaced in _REPLACES.items():
        if _holds(layer, (section, name)) and isinstance(merged.get(section), dict):
            merged[section] = {key: value for key, value in merged[section].items() if key not in replaced}


def _holds(table: object, key: Key) -> bool:
    for part in key:
        if isinstance(part, int):
            break
        if not isinstance(table, dict) or part not in table:
            return False
        table = table[part]
    return True


def _describe(detail: ErrorDetails, layers: list[_Layer], default_origin: str) -> str:
    model: type[BaseModel] | None = Scenario
    key: Key = ()
    known: list[str] = []
    names_an_entry = False
    for part in detail["loc"]:
        if names_an_entry:
            names_an_entry = False
        elif isinstance(part, str):
            if model is None:
                break  # What follows names the branch of a union, not a key.
            known = [str(field.alias) for field in model.model_fields.values()]
            types = field_types(model, part)
            model = next(filter(is_section, types), None)
            names_an_entry = model is not None and get_origin(types[0]) is dict
        key += (part,)
    origin = next((layer.origin for layer in reversed(layers) if _holds(layer.table, key)), default_origin)
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
    cause = detail["msg"].removeprefix("Value error, ")
    if detail["type"] == "extra_forbidden":
        cause = f"unknown key.{suggestion(str(key[-1]), known)}"
    elif not isinstance(detail["input"], dict):
        place += f" = {detail['input']!r}"
    return ": ".join(filter(None, (origin, place, cause)))
