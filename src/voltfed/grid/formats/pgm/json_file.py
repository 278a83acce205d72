"""Read power-grid-model's JSON input, with the names that power-grid-model-io adds to it."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import LoadGenType
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_deserialize, json_serialize, msgpack_deserialize  # type: ignore[attr-defined]

from voltfed.arrays import Floats
from voltfed.errors import InputError, listing
from voltfed.grid.formats.raw import (
    NETWORK_KINDS,
    SPREAD_EVENLY,
    RawGrid,
    Shares,
    check_size,
    constant_units,
    network_of,
    new_array,
    split_by_phase,
)
from voltfed.grid.model import BRANCH_KINDS, Components, Shapes, Units

_HEADER: dict[str, Any] = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
_LOADS = ("sym_load", "asym_load")
_GENERATORS = ("sym_gen", "asym_gen")
_WITHOUT_POWER = ("sensor", "fault", "transformer_tap_regulator")
"""A plain power flow leaves these aside."""
_DEPENDENT = (LoadGenType.const_current, LoadGenType.const_impedance)


def is_pgm(document: dict[str, Any]) -> bool:
    data = document.get("data", document)
    return (isinstance(data, dict) and "node" in data) or ("data" in document and "type" in document)


def msgpack_as_json(content: bytes) -> str:
    try:
        return str(json_serialize(msgpack_deserialize(content)))
    except PowerGridError as error:
        raise _unreadable(error) from error


def _unreadable(error: PowerGridError) -> InputError:
    return InputError(f"power-grid-model cannot read it: {str(error).splitlines()[0]}")


def read_pgm(document: dict[str, Any], phases: int = 1) -> RawGrid:
    # Before version 1.5 a file was its data alone. power-grid-model-ds writes no header, or the type "grid".
    document = _HEADER | (document if "data" in document else {"data": document})
    if document["type"] not in ("input", "grid") or document["is_batch"]:
        raise InputError(
            f"this is a power-grid-model {document['type']!r} dataset, not a single 'input' one."
        )
    # A newer writer lists, as empty, components that this version of the library does not know.
    document["data"] = {kind: rows for kind, rows in document["data"].items() if rows != []}
    try:
        parsed: dict[Any, Any] = json_deserialize(json.dumps(document | {"type": "input"}))
    except PowerGridError as error:
        raise _unreadable(error) from error
    dataset = {kind: new_array(kind, 0) for kind in _LOADS + _GENERATORS}
    dataset |= {str(getattr(kind, "value", kind)): array for kind, array in parsed.items()}
    components = network_of(dataset)
    check_size(len(components["node"]))

    rows = [row for table in document["data"].values() for row in table if isinstance(row, dict)]
    names = {row["id"]: name for row in rows if (name := str(row.get("name") or "").strip())}
    numbers = {
        row["id"]: row["id_reference"]["index"] for row in rows if "index" in row.get("id_reference", ())
    }
    loads, generators = (
        Units.joined(*(_units(dataset[k]) for k in kinds)) for kinds in (_LOADS, _GENERATORS)
    )
    notes = tuple(_review(dataset, names, phases))
    shares = _shares(dataset, _LOADS, loads), _shares(dataset, _GENERATORS, generators)
    if phases > 1:
        loads, generators = (
            Units.joined(_units(dataset[even]), _by_phase(dataset[uneven]))
            for even, uneven in (_LOADS, _GENERATORS)
        )
    return RawGrid(components, names, numbers, {}, loads, generators, Shapes.constant(), notes, shares=shares)


def _shares(dataset: Components, kinds: tuple[str, ...], units: Units) -> Shares:
    types = np.concatenate([dataset[kind]["type"][dataset[kind]["status"] != 0] for kind in kinds])
    share = np.array([[types == dependent] * 2 for dependent in _DEPENDENT], np.float64)
    return Shares(units.bus, np.array([units.p_kw, units.q_kvar]), share)


def _total(power: Floats) -> Floats:
    """Asymmetric units have a column per phase."""
    return power if power.ndim == 1 else power.sum(axis=1)


def _units(array: NDArray[Any]) -> Units:
    on = array[array["status"] != 0]
    return constant_units(on["node"], _total(on["p_specified"]) / 1e3, _total(on["q_specified"]) / 1e3)


def _by_phase(array: NDArray[Any]) -> Units:
    on = array[array["status"] != 0]
    return split_by_phase(
        _units(on), on["p_specified"].T / 1e3, on["q_specified"].T / 1e3, np.zeros(len(on), np.bool_)
    )


def _review(dataset: Components, names: dict[int, str], phases: int) -> list[str]:
    """Refuse what voltfed cannot model, and return notes on what it simplifies."""
    remarks: dict[str, list[str]] = {}

    def labels(kind: str, rows: NDArray[Any]) -> list[str]:
        return [f"{kind} {names.get(element, element)!r}" for element in rows["id"].tolist()]

    def remark(text: str, kind: str, rows: NDArray[Any]) -> None:
        remarks.setdefault(text, []).extend(labels(kind, rows))

    for kind, array in dataset.items():
        statuses = [array[name] != 0 for name in array.dtype.names or () if "status" in name]
        is_on = np.any(statuses, axis=0) if statuses else np.ones(len(array), np.bool_)
        on = array[is_on]
        if kind in _LOADS + _GENERATORS:
            power = np.hypot(_total(on["p_specified"]), _total(on["q_specified"]))
            if wrong := labels(kind, on[~(np.isfinite(power) & np.isin(on["node"], dataset["node"]["id"]))]):
                raise InputError(f"{listing(wrong)}: needs an existing node, p_specified and q_specified.")
            untyped = ~np.isin(on["type"], list(LoadGenType)) & (power > 0)
            remark("Taken as constant power, for want of a type", kind, on[untyped])
            remark(SPREAD_EVENLY, kind, on if kind.startswith("asym") and phases == 1 else on[:0])
        elif kind.endswith(_WITHOUT_POWER):
            remark("Not used", kind, on)
        elif kind not in NETWORK_KINDS and len(on):
            raise InputError(
                f"voltfed does not model {listing(labels(kind, on))}. Switch each off, or replace it with "
                "lines and two-winding transformers."
            )
        if kind not in (*BRANCH_KINDS, "link"):
            remark("Out of service", kind, array[~is_on])
    return [f"{text}: {listing(found)}." for text, found in remarks.items() if found]
