"""Read what `pandapower.to_json` writes, and wrote in earlier versions.

pandapower's own reader imports and constructs the classes that a file names. This one only takes
tables out of it, so a grid from a stranger cannot run code.
"""

import json
from typing import Any

import pandas as pd

from voltfed.grid.formats.pandapower.net import from_pandapower
from voltfed.grid.formats.pandapower.tables import settings_in
from voltfed.grid.formats.raw import RawGrid

_NOT_TABLES = ("std_types", "dtypes", "parameters", "user_pf_options", "profiles")


def is_pandapower(document: dict[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or "bus" in document


def read_pandapower(document: dict[str, Any], phases: int = 1) -> RawGrid:
    items = _content(document)
    net = {name: _content(item) for name, item in items.items() if not _is_table(item)}
    net |= _tables(items)
    net |= _row(items.get("parameters"))
    net["user_pf_options"] = _row(items.get("user_pf_options"))
    net["profiles"] = _tables(_content(items.get("profiles")) or {})
    return from_pandapower(net, phases)


def _content(item: Any) -> Any:
    """Unwrap a serialised object. Its content is often JSON again, inside a string."""
    if not isinstance(item, dict) or "_object" not in item:
        return item
    content = item["_object"]
    if not isinstance(content, str):
        return content
    try:
        return json.loads(content.lower() if content in ("True", "False") else content)
    except ValueError:
        if item.get("_class") in ("DataFrame", "pandapowerNet"):
            raise
        return content


def _is_table(item: Any) -> bool:
    """Version 1 wrote a table bare, as {column: {index: value}}."""
    if not isinstance(item, dict):
        return False
    if "_class" in item:
        return bool(item["_class"] == "DataFrame")
    return bool(item) and all(isinstance(cells, dict) and "_class" not in cells for cells in item.values())


def _tables(items: dict[str, Any]) -> dict[str, pd.DataFrame]:
    return {
        name: _table(item)
        for name, item in items.items()
        if _is_table(item) and not name.startswith(("res_", "_")) and not name.endswith(_NOT_TABLES)
    }


def _table(item: dict[str, Any]) -> pd.DataFrame:
    content = _content(item)
    if set(content) == {"data", "index", "columns"}:
        return pd.DataFrame(content["data"], content["index"], content["columns"])
    table = pd.DataFrame(content)
    # JSON's keys are text, and were sorted as such.
    if all(str(index).isdecimal() for index in table.index):
        return table.set_axis(table.index.astype("int64")).sort_index()
    return table


def _row(item: Any) -> dict[str, Any]:
    """Settings by name, which version 1 kept in a table of one row or one column."""
    if not _is_table(item):
        return {name: _content(value) for name, value in (_content(item) or {}).items()}
    return settings_in(_table(item))
