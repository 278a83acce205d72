import json

import numpy as np
import pandapower as pp
import pytest
from grid.networks import BUSBAR, A, B, village
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

import voltfed
from support import case_of
from voltfed.engine.local import run_local
from voltfed.engine.power_system import PowerSystem


def scenario_for(folder):
    path = folder / "study.toml"
    path.write_text('time.duration = "6s"\ngrid.file = "grid.json"\ncontroller.kind = "none"\n')
    return path


def run(folder):
    run_local(case_of(scenario_for(folder)), folder / "out")
    return voltfed.load_result(folder / "out")


@pytest.mark.parametrize("measure", ["current", "power"])
def test_loading_is_pandapowers_and_parallel_branches_count_by_the_worst(tmp_path, measure):
    net = village()
    net.user_pf_options = {"trafo_loading": measure}
    net.trafo[["tap_pos", "df", "vn_lv_kv"]] = 2, 0.9, 0.41
    net.line.loc[1, ["max_i_ka", "c_nf_per_km"]] = 0.03, 5e4
    pp.create_line(net, A, BUSBAR, 0.1, "NAYY 4x150 SE", name="relief")
    pp.to_json(net, tmp_path / "grid.json")
    pp.runpp(net, numba=False)
    lines = net.res_line.loading_percent / 100

    result = run(tmp_path)

    expected = {"to a | relief": max(lines[0], lines[3]), "to b": lines[1], "to c": lines[2]}
    expected["station"] = net.res_trafo.loading_percent[0] / 100
    assert result.loading.iloc[-1].to_dict() == pytest.approx(expected, rel=1e-4)
    summary = result.summary
    assert (summary["loading_branch"], summary["overloaded_s"], summary["overloaded_branches"]) == (
        "to b",
        6,
        1,
    )
    assert summary["loading_max"] == result.loading.max(axis=None) == result.totals.loading_max.max()


def test_flow_is_the_power_towards_the_slack_as_a_share_of_the_rating(tmp_path):
    net = village()
    pp.create_line(net, A, B, 0.1, "NAYY 4x150 SE")
    net.sgen["q_mvar"] = -0.01
    pp.to_json(net, tmp_path / "grid.json")
    case = case_of(scenario_for(tmp_path))
    system, b = PowerSystem(case), case.grid.find("b")
    state = system.step(0)
    power_kva = state.flow.view(complex)[b] * case.grid.branch_rating_kva[b] * state.voltage_pu[b]
    assert abs(power_kva) == pytest.approx(abs(30 - 10j), rel=5e-3)
    assert np.angle(power_kva) == pytest.approx(np.angle(30 - 10j), abs=1e-3)


def test_loading_is_power_grid_models_and_unrated_branches_are_left_out_with_a_note(tmp_path):
    line = {"from_status": 1, "to_status": 1, "r1": 0.05, "x1": 0.02, "c1": 1e-5, "tan1": 0}
    unit = {"u1": 1e4, "u2": 420, "sn": 1e5, "uk": 0.04, "pk": 1e3, "i0": 0.01, "p0": 100, "clock": 5}
    unit |= {"winding_from": 2, "winding_to": 1, "from_status": 1, "to_status": 1}
    unit |= dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0)
    data = {
        "node": [{"id": bus, "u_rated": 400 if bus else 1e4} for bus in range(4)],
        "transformer": [unit | {"id": 4, "from_node": 0, "to_node": 1}],
        "line": [
            line | {"id": 5, "from_node": 2, "to_node": 1, "i_n": 100},
            line | {"id": 6, "from_node": 2, "to_node": 3},
        ],
        "source": [{"id": 7, "node": 0, "status": 1, "u_ref": 1.04}],
        "sym_load": [{"id": 8, "node": 3, "status": 1, "type": 0, "p_specified": 5e4, "q_specified": 1e4}],
    }
    text = json.dumps({"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data})
    (tmp_path / "grid.json").write_text(text)
    solved = PowerGridModel(json_deserialize(text)).calculate_power_flow()

    expected = {"transformer 4": solved["transformer"]["loading"][0], "line 5": solved["line"]["loading"][0]}
    assert run(tmp_path).loading.iloc[0].to_dict() == pytest.approx(expected, rel=1e-6)
    assert "without a rating: line 6" in (tmp_path / "out/run.json").read_text()
