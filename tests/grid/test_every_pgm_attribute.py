"""Change each attribute that power-grid-model knows. voltfed gives its result, or refuses by name.

The components and attributes come from the installed power-grid-model, so later ones are tried too.
"""

import copy
import json

import numpy as np
import pytest
from grid.networks import assert_gives, solve
from power_grid_model import PowerGridModel, power_grid_meta_data
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_deserialize

from voltfed.errors import InputError
from voltfed.grid.assembly.build import assemble
from voltfed.grid.formats.grid_file import read_grid_file
from voltfed.scenario.profiles import DerSettings

SCHEMA = {kind.value: meta.dtype for kind, meta in power_grid_meta_data["input"].items()}


def branch(first, second, **attributes):
    return {"from_node": first, "to_node": second, "from_status": 1, "to_status": 1} | attributes


def unit(node, dependence, p_w, q_var):
    return {"node": node, "status": 1, "type": dependence, "p_specified": p_w, "q_specified": q_var}


def by_conductor(quantity, own, mutual, wires):
    pairs = [(i, j) for i in range(len(wires)) for j in range(i + 1)]
    return {f"{quantity}_{wires[i]}{wires[j]}": own if i == j else mutual * (1 + i / 9) for i, j in pairs}


CABLE = {"r1": 0.05, "x1": 0.02, "c1": 2e-5, "tan1": 0.1}
WIRES = by_conductor("r", 0.06, 0.01, "abcn") | by_conductor("x", 0.05, 0.02, "abcn")
STATION = {"u1": 1e4, "u2": 410, "sn": 4e5, "uk": 0.04, "pk": 4e3, "i0": 0.02, "p0": 900, "clock": 5}
STATION |= {"winding_from": 2, "winding_to": 1, "tap_side": 0, "tap_size": 250}
STATION |= {"tap_pos": 1, "tap_min": -3, "tap_max": 3}
GENERIC = {"r1": 0.02, "x1": 0.03, "g1": 0.002, "b1": -0.01, "k": 1.02}
TOWN = {
    "node": [{"u_rated": volts} for volts in (1e4, *[400] * 7)],
    "source": [{"node": node, "status": 1, "u_ref": 1.02} for node in (0, 6, 6)],
    "transformer": [branch(0, 1, **STATION), branch(0, 2, **STATION) | {"from_status": 0}],
    "line": [branch(1, 2, **CABLE), branch(6, 7, **CABLE), branch(7, 2, **CABLE) | {"to_status": 0}],
    "asym_line": [
        branch(2, 3, **WIRES, c0=1e-5, c1=2e-5),
        branch(3, 7, **WIRES, **by_conductor("c", 3e-6, 3e-7, "abc")) | {"to_status": 0},
    ],
    "generic_branch": [branch(1, 4, **GENERIC), branch(4, 7, **GENERIC) | {"to_status": 0}],
    "link": [branch(4, 5)],
    "shunt": [{"node": 3, "status": 1, "g1": 0.03, "b1": 0.02}],
    "sym_load": [unit(3, 1, 3e4, 1e4), unit(3, 0, 1e4, 2e3), unit(7, 2, 4e4, 1e4), unit(0, 0, 1e6, 1e5)],
    "sym_gen": [unit(3, 0, 2e4, -3e3), unit(5, 1, 2e4, 1e3), unit(0, 0, 3e5, 0), unit(6, 0, 1e4, 0)],
    "asym_load": [unit(5, 2, [1e4, 2e3, 0], [1e3, 0, 500])],
    "asym_gen": [unit(2, 1, [4e3, 0, 1e3], [0, 300, 0])],
}
TOWN["source"][1] |= {"sk": 5e6, "rx_ratio": 0.5}
TOWN["source"][2] |= {"sk": 2e6, "u_ref": 1.0, "u_ref_angle": 0.01}
for number, element in enumerate(element for elements in TOWN.values() for element in elements):
    element["id"] = number


def as_text(data):
    return json.dumps({"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data})


def imported(data):
    return assemble(read_grid_file(as_text(data).encode()), "source")


def run_pgm(data):
    result = PowerGridModel(json_deserialize(as_text(data))).calculate_power_flow(error_tolerance=1e-7)
    live = result["node"][result["node"]["energized"] == 1]
    branches = [rows for rows in result.values() if "p_from" in rows.dtype.names]
    losses_w = sum((rows["p_from"] + rows["p_to"]).sum() for rows in branches)
    return dict(zip(map(str, live["id"]), live["u_pu"], strict=True)), losses_w / 1e3


def other_values(name, value, dtype):
    if "status" in name:
        return [1 - value]
    if dtype.base.kind == "i":
        return [1, 2] if value is None else [value - 1, value + 1, value + 2]
    if value is None:
        return [{"sk": 2e7, "pk": 5e3, "uk": 0.05, "c": 1e-5}.get(name.split("_")[0], 0.3), 0.0]
    return [(np.array(value) * (1.02 if name.startswith("u") else 1.3)).tolist(), None]


def test_all_components_together():
    assert_gives(imported(TOWN), run_pgm(TOWN), tolerance_pu=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", TOWN)
def test_each_attribute(kind):
    refused, compared = set(), 0
    for name in SCHEMA[kind].names[1:]:
        for row, element in enumerate(TOWN[kind]):
            for value in other_values(name, element.get(name), SCHEMA[kind][name]):
                data = copy.deepcopy(TOWN)
                data[kind][row][name] = value
                try:
                    expected = run_pgm(data)
                except PowerGridError:
                    continue
                try:
                    assert_gives(imported(data), expected, tolerance_pu=1e-6)
                    compared += 1
                except InputError as error:
                    if value and "different rated" not in str(error):
                        refused.add((name, str(error)))
                except AssertionError as error:
                    error.add_note(f"after {kind}[{row}].{name} = {value}")
                    raise
    assert compared
    assert [message for name, message in refused if name not in message] == []


@pytest.mark.parametrize("kind", sorted(set(SCHEMA) - set(TOWN)))
def test_each_other_component_is_refused_or_has_no_part_in_a_power_flow(kind):
    data = TOWN | {kind: [{"id": 99}]}
    if kind.endswith("sensor") or kind in ("fault", "transformer_tap_regulator"):
        assert f"Not used: {kind} 99." in imported(data).notes
    else:
        with pytest.raises(InputError, match=f"does not model {kind} 99"):
            imported(data)


def test_ders_that_replace_the_generators_have_constant_power():
    grid = imported(TOWN)
    nodes = [int(name) for name in np.array(grid.bus_names)[grid.lowest_level]]
    replaced = TOWN | {
        "sym_gen": [unit(node, 0, 9e3, 0) | {"id": 100 + node} for node in nodes],
        "asym_gen": [],
    }
    expected_pu, _ = run_pgm(replaced)
    voltages, _ = solve(grid, DerSettings(pv_kw=(9, 9)))
    assert voltages == pytest.approx([expected_pu[name] for name in grid.bus_names], abs=1e-6)
