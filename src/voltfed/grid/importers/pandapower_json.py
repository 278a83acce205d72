"""Read what `pandapower.to_json` writes.

pandapower's own reader imports and constructs the classes that a file names. This one only takes
tables out of it, so a grid from a stranger cannot run code.
"""

import json
from typing import Any

import pandas as pd

from voltfed.grid.importers.pandapower_net import from_pandapower
from voltfed.grid.importers.pandapower_tables import Tables
from voltfed.grid.importers.raw import RawGrid


def is_pandapower(document: dict[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or "bus" in document


def read_pandapower(document: dict[str, Any]) -> RawGrid:
    net = _content(document)
    return from_pandapower(
        _tables(net), float(_content(net.get("f_hz", 50))), _tables(net.get("profiles") or {})
    )


def _content(item: Any) -> Any:
    """Unwrap a serialised object. Its content is often JSON again, inside a string."""
    if not isinstance(item, dict) or "_object" not in item:
        return item
    return json.loads(item["_object"]) if isinstance(item["_object"], str) else item["_object"]


def _tables(items: dict[str, Any]) -> Tables:
    return {
        name: _table(item)
        for name, item in items.items()
        if isinstance(item, dict) and item.get("_class") == "DataFrame" and not name.startswith(("res_", "_"))
    }


def _table(item: dict[str, Any]) -> pd.DataFrame:
    content = _content(item)
    if item.get("orient", "split") != "split":
        return pd.DataFrame(content)
    return pd.DataFrame(content["data"], content["index"], content["columns"])
