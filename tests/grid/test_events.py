"""Events and loops, against pandapower's solution of the same change."""

import copy

import numpy as np
import pandapower as pp
import pytest
from grid.networks import BUSBAR, CABLE, MV, A, B, C, village
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from support import case_of
from voltfed.engine.power_system import PowerSystem


def system_of(folder, net, events, phases=1, **grid):
    pp.to_json(net, folder / "grid.json")
    scenario = {
        "name": "events",
        "grid": {"file": str(folder / "grid.json"), "phases": phases} | grid,
        "time": {"step": "1s", "duration": "10s"},
        "controller": {"kind": "none"},
        "events": events,
    }
    return PowerSystem(case_of(scenario))


def assert_like_pandapower(system, step, net):
    grid, state = system.case.grid, system.step(step)
    if grid.phasing:
        with np.errstate(invalid="ignore"):  # It divides by the voltages of dead buses.
            pp.runpp_3ph(net, numba=False)
        expected_pu = net.res_bus_3ph.filter(regex="vm_._pu")
    else:
        pp.runpp(net, numba=False, max_iteration=40)
        expected_pu = net.res_bus[["vm_pu"]]
    voltage_pu = state.voltage_pu.reshape(len(grid.tree), -1)
    for name, expected in zip(net.bus.name[expected_pu.index], expected_pu.to_numpy(), strict=True):
        found = np.nan if (bus := grid.find(name)) is None else voltage_pu[bus]
        np.testing.assert_allclose(found, expected, atol=2e-5 if grid.phasing else 2e-6, err_msg=name)
    if grid.phasing:
        return
    losses_kw = 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert state.losses_kw == pytest.approx(losses_kw, rel=2e-4, abs=1e-5)
    percent = {
        name: loading
        for kind in ("line", "trafo")
        for name, loading in zip(net[kind].name, net[f"res_{kind}"].loading_percent.fillna(0), strict=True)
    }
    for names, flow in zip(grid.branch_names, state.flow.view(complex), strict=True):
        expected = max(percent.pop(name) for name in names.split(" | ")) if names else 0.0
        assert 100 * abs(flow) == pytest.approx(expected, rel=1e-3, abs=0.4), names
    assert max(percent.values(), default=0.0) < 0.4  # A branch with no column is at most magnetised.


def operate(net, name, closes):
    if name in set(net.switch.name):
        net.switch.loc[net.switch.name == name, "closed"] = closes
    for kind, code in (("line", "l"), ("trafo", "t")):
        for row in net[kind].index[net[kind].name == name]:
            net[kind].loc[row, "in_service"] = closes
            net.switch.loc[(net.switch.et == code) & (net.switch.element == row), "closed"] |= closes


def with_zero_sequence(net):
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 1.9, 0.3, 100
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1e6, 0.1, 1, 0.1
    zero = {"vk0_percent": 3, "vkr0_percent": 1, "mag0_percent": 1e5, "mag0_rx": 0, "si0_hv_partial": 0.9}
    net.trafo = net.trafo.assign(vector_group="Dyn", i0_percent=0.0, pfe_kw=0.0, **zero)
    net.sgen["type"] = "wye"
    pp.create_asymmetric_load(net, B, p_a_mw=0.008, q_a_mvar=0.002, p_c_mw=0.001)
    return net


def random_net(rng):
    """The village, with more buses, a second station, and lines and switches that may be open."""
    net, buses = village(), [BUSBAR, A, B, C]
    net.sgen["q_mvar"] = -0.004
    for number in range(3):
        buses.append(pp.create_bus(net, 0.4, name=f"n{number}"))
        pp.create_load(net, buses[-1], rng.uniform(0, 0.01), 0.001)
    far = pp.create_bus(net, 20, name="far")
    pp.create_ext_grid(net, far, vm_pu=1.01, va_degree=0.5)
    second = pp.create_transformer(net, far, buses[-1], "0.25 MVA 20/0.4 kV", name="second")
    pp.create_switch(net, buses[-1], second, "t", closed=rng.random() < 0.5, name="infeed")
    for number in range(5):
        first, other = buses[4 + number % 3], rng.choice(buses[: 4 + number % 3])
        line = pp.create_line(
            net, first, other, rng.uniform(0.05, 0.3), CABLE, name=f"l{number}", in_service=rng.random() < 0.8
        )
        pp.create_switch(net, rng.choice([first, other]), line, "l", rng.random() < 0.7, name=f"s{number}")
    pp.create_switch(net, buses[5], rng.choice(buses[:4]), "b", closed=rng.random() < 0.5, name="coupler")
    return net


@pytest.mark.parametrize(
    ("phases", "examples"),
    [(1, 2), pytest.param(1, 15, marks=pytest.mark.slow), pytest.param(3, 6, marks=pytest.mark.slow)],
)
def test_every_stage_is_pandapowers(tmp_path, phases, examples):
    @settings(max_examples=examples, phases=[Phase.generate])
    @given(st.integers(0, 2**32))
    def check(seed):
        rng = np.random.default_rng(seed)
        net = with_zero_sequence(random_net(rng)) if phases > 1 else random_net(rng)
        names = ["station", "to a", "to b", "infeed", "coupler", "coupler", "l0", "l1", "s1", "s2", "s3"]
        operations = [(str(name), bool(rng.random() < 0.5)) for name in rng.choice(names, 4)]
        operations += [(f"l{number}", True) for number in range(3)]  # So that every bus is supplied once.
        events = [
            {"start": 1 + min(number, 4), "close" if closes else "open": [name]}
            for number, (name, closes) in enumerate(operations)
        ]
        events += [
            {"start": 6, "close": ["station", "to a", "to b"]},
            {"start": 2, "duration": 2, "bus": "a", "load_kw": 9, "load_kvar": -2},
            {"start": 3, "duration": 2, "bus": "b", "der": "off"},
            {"start": 4, "slack_pu": 0.99},
        ]
        system = system_of(tmp_path, net, events, phases)
        added = pp.create_load(net, A, 0.009, -0.002)
        for step in range(6):
            for name, closes in operations[step - 1 : step if step < 5 else None] if step else ():
                operate(net, name, closes)
            net.load.loc[added, "in_service"] = step in (2, 3)
            net.sgen["in_service"] = step not in (3, 4)
            if step == 4:
                net.ext_grid["vm_pu"] = 0.99
            assert_like_pandapower(system, step, copy.deepcopy(net))

    check()


def test_a_bus_that_only_a_closing_supplies_is_dead_until_then(tmp_path):
    net = village()
    shed = pp.create_bus(net, 0.4, name="shed")
    pp.create_sgen(net, shed, 0.01)
    pp.create_line(net, B, shed, 0.1, CABLE, name="new", in_service=False)
    system = system_of(tmp_path, net, [{"start": 2, "duration": 2, "close": "NEW"}])
    bus = system.case.grid.index("shed", "")
    states = [system.step(step) for step in range(5)]
    assert [np.isnan(state.voltage_pu[bus]) for state in states] == [True, True, False, False, True]
    assert [state.p_kw[bus] for state in states] == [0, 0, 10, 10, 0]
    assert [state.q_limit_kvar[bus] > 0 for state in states] == [False, False, True, True, False]


@pytest.mark.parametrize("phases", [1, 3])
def test_all_but_the_source_may_be_cut_off(tmp_path, phases):
    system = system_of(tmp_path, village(), [{"start": 1, "open": "station"}], phases)
    state = system.step(1)
    assert state.voltage_pu[:phases] == pytest.approx(1.02)
    assert np.isnan(state.voltage_pu[phases:]).all()
    assert not state.flow.any()
    assert state.losses_kw == pytest.approx(0.0, abs=1e-6)


def test_an_operated_switch_keeps_its_buses_apart_and_x_regular(tmp_path):
    net = village()
    pp.create_switch(net, B, pp.create_bus(net, 0.4, name="behind"), "b", name="coupler")
    assert system_of(tmp_path, net, []).case.grid.aliases
    system = system_of(tmp_path, net, [{"start": 1, "open": "coupler"}])
    grid = system.case.grid
    assert grid.tree.x_pu_per_kvar[grid.index("behind", "")] >= grid.tree.x_pu_per_kvar[grid.index("b", "")]
    assert_like_pandapower(system, 0, net)


def test_a_switching_that_is_yet_to_come_changes_neither_tree_nor_voltages(tmp_path):
    net = village()
    pp.create_line(net, B, C, 0.01, CABLE, name="tie", in_service=False)
    pp.create_line(net, A, B, 0.01, CABLE, name="twin", in_service=False)
    plain, switched = (
        system_of(tmp_path, net, events) for events in ([], [{"start": 5, "close": ["tie", "twin"]}])
    )
    assert switched.case.grid.bus_names == plain.case.grid.bus_names
    assert switched.case.grid.tree.x_pu_per_kvar.tolist() == plain.case.grid.tree.x_pu_per_kvar.tolist()
    assert switched.step(0).voltage_pu == pytest.approx(plain.step(0).voltage_pu, abs=1e-12)


def test_a_branch_that_is_fed_from_its_other_end_has_its_flow_reversed(tmp_path):
    net = village()
    net.sgen["in_service"] = False
    pp.create_load(net, B, 0.005)
    pp.create_line(net, B, C, 0.1, CABLE, name="tie", in_service=False)
    system = system_of(tmp_path, net, [{"start": 1, "open": "to a", "close": "tie"}])
    entry = system.case.grid.branch_names.index("to b")
    before, after = (system.step(step).flow.view(complex)[entry].real for step in (0, 1))
    assert before < 0 < after


def test_a_phase_shifter_in_a_loop(tmp_path):
    net = village()
    pp.create_transformer(net, MV, C, "0.25 MVA 20/0.4 kV", name="shifter", tap_pos=1, in_service=False)
    net.trafo.loc[1, "tap_step_degree"] = 60.0
    system = system_of(tmp_path, net, [{"start": 1, "close": "shifter"}])
    operate(net, "shifter", True)
    assert_like_pandapower(system, 1, net)


@pytest.mark.parametrize("phases", [1, 3])
def test_an_added_load_has_constant_power(tmp_path, phases):
    net = village()
    net.load.loc[0, ["p_mw", "q_mvar"]] = 0.0
    event = [{"bus": "a", "load_kw": 30, "load_kvar": 5}]
    constant = system_of(tmp_path, net, event, phases).step(0)
    net.load.loc[0, ["const_z_p_percent", "const_z_q_percent"]] = 100.0
    system = system_of(tmp_path, net, event, phases)
    assert system.case.grid.dependence
    assert system.step(0).voltage_pu == pytest.approx(constant.voltage_pu, abs=1e-9)


def test_a_load_on_one_phase(tmp_path):
    net = with_zero_sequence(village())
    system = system_of(tmp_path, net, [{"bus": "c.b", "load_kw": 5}], 3)
    pp.create_asymmetric_load(net, C, p_b_mw=0.005)
    assert_like_pandapower(system, 0, net)
