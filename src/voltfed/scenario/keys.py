"""What the schema says of a scenario's keys: their types, and which of them hold paths."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from voltfed.scenario.schema import Scenario


def path_entries(
    table: dict[str, Any], model: type[BaseModel] = Scenario
) -> Iterator[tuple[dict[str, Any], str]]:
    """Yield each (table, key) that holds a path."""
    for name, value in table.items():
        types = field_types(model, name)
        if Path in types and isinstance(value, str):
            yield table, name
        for section in filter(is_section, types):
            for entry in value if isinstance(value, list) else [value]:
                if isinstance(entry, dict):
                    yield from path_entries(entry, section)


def field_types(model: type[BaseModel], name: str | int) -> list[Any]:
    """Every type that appears in the annotation of a key."""
    types = [field.annotation for field in model.model_fields.values() if field.alias == name]
    for annotation in types:
        types.extend(get_args(annotation))
    return types


def is_section(annotation: object) -> bool:
    return isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel)


def types_at(key: str) -> list[Any]:
    """`field_types` of a dotted key. Empty if there is no such key."""
    types: list[Any] = [Scenario]
    for name in key.split("."):
        types = [one for section in filter(is_section, types) for one in field_types(section, name)]
    return types
