"""Writes docs/keys.md from the schema: python docs/write_keys.py"""

import json
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel

from voltfed.control import settings
from voltfed.controllers.catalogue import built_in
from voltfed.scenario.fields import format_duration
from voltfed.scenario.schema import Scenario

HEAD = """# Scenario keys

Written from the schema by `python docs/write_keys.py`. [Scenarios](scenarios.md) explains the file.
"""


def within(annotation):
    yield annotation
    for inner in get_args(annotation):
        yield from within(inner)


def section_of(field):
    return next(
        (t for t in within(field.annotation) if isinstance(t, type) and issubclass(t, BaseModel)), None
    )


def row(name, field):
    if field.is_required():
        default = "" if name == "name" else "required"
    elif field.default in (None, (), {}):
        default = ""
    else:
        value = format_duration(field.default) if name.endswith("_us") else field.default
        default = f"`{json.dumps(value, default=str)}`"
    choices = [c for t in within(field.annotation) if get_origin(t) is Literal for c in get_args(t)]
    listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if len(choices) > 1 else ""
    return f"| `{field.alias}` | {default} | {field.description}{listed} |"


def controllers():
    """Each controller's own keys. A row that several share stands once."""
    kinds_of = {}
    for kind, controller in built_in().items():
        for name, field in settings.section_of(controller).model_fields.items():
            kinds_of.setdefault(row(name, field), []).append(f"`{kind}`")
    head = ["\nThe controllers' own keys:\n", "| Key | Default | Meaning | Kinds |", "|---|---|---|---|"]
    return head + [f"{text} {', '.join(kinds)} |" for text, kinds in kinds_of.items()]


def table(model, path, title, inherited=()):
    lines = [f"\n## {title}\n"]
    own = {name: field for name, field in model.model_fields.items() if not section_of(field)}
    if inherited and set(inherited) - {"seed"} <= own.keys():
        lines.append(
            f"Also takes the keys of `[{path.rpartition('.')[0]}]`. Only those that it gives apply.\n"
        )
        own = {name: field for name, field in own.items() if name not in inherited}
    lines += ["| Key | Default | Meaning |", "|---|---|---|", *(row(*item) for item in own.items())]
    if path == "controller":
        lines += controllers()
    for field in model.model_fields.values():
        if section := section_of(field):
            key = f"{path}.{field.alias}".lstrip(".")
            shapes = {tuple: f"[[{key}]]", dict: f"[{key}.NAME]"}
            lines += table(section, key, f"`{shapes.get(get_origin(field.annotation), f'[{key}]')}`", own)
    return lines


def text():
    return HEAD + "\n".join(table(Scenario, "", "At the top")) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("keys.md").write_text(text(), encoding="utf-8")
