import json

import numpy as np
import pandapower as pp
import pytest
from grid.feeders import first_state, sensitivity_errors
from grid.networks import A, B, village
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

import voltfed
from support import case_of


def study_of(folder, text=None, net=None):
    (folder / "grid.json").write_text(text or pp.to_json(net))
    (folder / "study.toml").write_text('grid = {file = "grid.json", phases = 3}\ncontroller.kind = "none"\n')
    return folder / "study.toml"


def unbalanced_village(group="Dyn", shift_degree=150):
    net = village()
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 1.9, 0.3, 100
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1e6, 0.1, 1, 0.1
    zero = {"vk0_percent": 3, "vkr0_percent": 1, "mag0_percent": 1e5, "mag0_rx": 0, "si0_hv_partial": 0.9}
    net.trafo = net.trafo.assign(
        vector_group=group, shift_degree=shift_degree, i0_percent=0.0, pfe_kw=0.0, **zero
    )
    net.sgen["type"] = "wye"  # Or runpp_3ph leaves it out.
    pp.create_asymmetric_load(net, B, p_a_mw=0.008, q_a_mvar=0.002, p_c_mw=0.001)
    pp.create_asymmetric_load(net, A, p_b_mw=0.006, type="delta")
    pp.create_asymmetric_sgen(net, A, p_c_mw=0.005)
    return net


@pytest.mark.parametrize(("group", "shift_degree"), [("Dyn", 150), ("Dyn", 0), ("YNyn", 0)])
def test_pandapowers_voltages_and_loading_by_phase(tmp_path, group, shift_degree):
    net = unbalanced_village(group, shift_degree)
    case, state = first_state(study_of(tmp_path, net=net))
    pp.runpp_3ph(net, numba=False)
    order = [net.bus.index[net.bus.name == name][0] for name in case.grid.bus_names]
    expected_pu = net.res_bus_3ph.loc[order, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()
    assert state.voltage_pu == pytest.approx(expected_pu, abs=2e-5)
    loading = dict(zip(case.grid.branch_names, np.abs(state.flow.view(complex)), strict=True))
    assert 100 * loading["to a.c"] == pytest.approx(net.res_line_3ph.loading_c_percent[0], rel=1e-3)
    assert case.ders.phases == ("c", "abc")


@pytest.mark.parametrize(
    ("group", "table", "values"),
    [
        ("Dyn", "trafo", {"rn_ohm": 0.12, "xn_ohm": 0.09}),
        ("Dyn", "trafo", {"rn_ohm": 0.05, "mag0_percent": 100, "mag0_rx": 0.4, "parallel": 2}),
        ("Dyn", "trafo", {"mag0_percent": 10, "si0_hv_partial": 0.5, "tap_pos": 2}),
        ("Dyn", "trafo", {"sn_mva": 25, "vk_percent": 600, "vkr_percent": 144, "vk0_percent": 400}),
        ("YNyn", "trafo", {"xn_ohm": 200, "mag0_percent": 100}),
        ("Dyn", "load", {"type": "delta"}),
    ],
    ids=str,
)
def test_columns_that_matter_only_by_phase_count_as_in_pandapower(tmp_path, group, table, values):
    net = unbalanced_village(group, 150 if group == "Dyn" else 0)
    net[table] = net[table].assign(**values)
    case, state = first_state(study_of(tmp_path, net=net))
    pp.runpp_3ph(net, numba=False)
    expected_pu = net.res_bus_3ph.set_axis(net.bus.name[net.res_bus_3ph.index]).filter(regex="vm_._pu")
    assert state.voltage_pu == pytest.approx(expected_pu.loc[list(case.grid.bus_names)].stack(), abs=2e-5)
    assert ("add to the zero sequence once" in " ".join(case.grid.notes)) == ("n_ohm" in str(values))


def test_x_and_r_are_the_plants(tmp_path):
    (tmp_path / "ders.csv").write_text("bus,phase,pv_kw\nb,a,1\nb,bc,1\nc,abc,1\nbusbar,b,1\n")
    keys = {"ders.file": str(tmp_path / "ders.csv"), "profiles.load_scale": 0.1}
    assert max(sensitivity_errors(case_of(study_of(tmp_path, net=unbalanced_village()), keys))) < 0.05


def test_what_is_assumed_or_spread_is_noted_and_what_is_not_modelled_refused(tmp_path):
    notes = " ".join(case_of(study_of(tmp_path, net=village())).grid.notes)
    assert "r0 and x0 are taken as 4 times" in notes
    assert "Without vk0_percent" in notes
    balanced = case_of(study_of(tmp_path, net=unbalanced_village("Yyn", 0)), {"grid.phases": 1})
    assert "grid.phases = 3" in " ".join(balanced.grid.notes)
    with pytest.raises(voltfed.InputError, match="vector_group for trafo 'station'"):
        case_of(tmp_path / "study.toml")


def test_power_grid_models_voltages_by_phase(tmp_path):
    line = {"from_status": 1, "to_status": 1, "r1": 0.1, "x1": 0.04, "c1": 0, "tan1": 0}
    load = {"node": 1, "status": 1, "type": 1, "p_specified": [9e3, 0, 2e3], "q_specified": [1e3, 0, 0]}
    data = {
        "node": [{"id": bus, "u_rated": 400} for bus in range(2)],
        "line": [line | {"id": 2, "from_node": 1, "to_node": 0, "r0": 0.3, "x0": 0.2, "c0": 0, "tan0": 0}],
        "source": [{"id": 3, "node": 0, "status": 1, "u_ref": 1.02, "sk": 5e6, "z01_ratio": 2}],
        "asym_load": [load | {"id": 4}],
        "shunt": [{"id": 5, "node": 1, "status": 1, "g1": 0, "b1": 0.1, "g0": 0, "b0": 0.1}],
    }
    text = json.dumps({"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data})
    solved = PowerGridModel(json_deserialize(text)).calculate_power_flow(symmetric=False)
    assert first_state(study_of(tmp_path, text))[1].voltage_pu == pytest.approx(
        solved["node"]["u_pu"].ravel()
    )


@pytest.mark.slow
def test_the_shipped_scenario_is_over_its_limit_until_it_is_controlled(tmp_path):
    idle, nested = (
        voltfed.run("unbalanced", {"controller.kind": kind}, out=tmp_path / kind).summary
        for kind in ("none", "nested")
    )
    assert idle["v_max_pu"] > 1.06
    assert nested["avv_worst_pu"] < idle["avv_worst_pu"] / 5
