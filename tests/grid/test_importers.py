"""What real pandapower networks hold: each is solved as pandapower solves it, or refused by name."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from grid.networks import BUSBAR, CABLE, MV, A, B, C, assert_agrees_with_pandapower, imported, solve, village
from hypothesis import given, settings
from hypothesis import strategies as st

from voltfed.errors import InputError
from voltfed.grid.assembly.build import assemble
from voltfed.grid.formats.grid_file import read_grid_file
from voltfed.grid.tree import Sensitivity


def setting(table, row=0, **values):
    def change(net):
        for name, value in values.items():
            net[table].loc[row, name] = value

    return change


def open_tie(net):
    tie = pp.create_line_from_parameters(net, B, C, 2.0, 0.2, 0.08, 90_000, 0.3, name="tie")
    pp.create_switch(net, C, tie, "l", closed=True)
    pp.create_switch(net, C, tie, "l", closed=False)


def standby_transformer(net):
    spare = pp.create_transformer(net, MV, BUSBAR, "0.63 MVA 20/0.4 kV", name="spare")
    pp.create_switch(net, MV, spare, "t", closed=False)


def coupled_bus(net):
    bay = pp.create_bus(net, 0.4, name="b bay 1")
    pp.create_switch(net, bay, B, "b")
    pp.create_load(net, bay, 0.005)


def island(net):
    pp.create_load(net, pp.create_bus(net, 0.4, name="barn"), 0.01)


def sixty_hertz(net):
    net.f_hz = 60.0
    net.line["c_nf_per_km"] = 90_000.0


def impedance_load(net):
    net.load.loc[0, net.load.filter(like="const_z").columns] = 50.0


def shares_on_joined_buses(net):
    coupled_bus(net)
    pp.create_load(net, B, 0.02, 0.01)
    net.load.loc[[2, 3], net.load.filter(like="const_z").columns[0]] = [80.0, 20.0]


def second_substation(net):
    mv, lv, end = (
        pp.create_bus(net, kv, name=name) for name, kv in {"mv 2": 10, "lv 2": 0.4, "d": 0.4}.items()
    )
    pp.create_ext_grid(net, mv, vm_pu=0.99, name="other")
    pp.create_transformer(net, mv, lv, "0.4 MVA 10/0.4 kV")
    pp.create_line(net, lv, end, 0.1, CABLE)
    pp.create_load(net, end, 0.03)
    pp.create_sgen(net, mv, 0.1)
    pp.create_switch(net, end, pp.create_line(net, C, end, 0.1, CABLE, name="tie"), "l", closed=False)


def slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, MV, 0.1, vm_pu=1.03, slack=True)


def bypassed_regulator(net):
    bay = pp.create_bus(net, 0.4, name="bay")
    pp.create_transformer_from_parameters(net, A, bay, 0.1, 0.4, 0.41, 1, 4, 0.1, 0.2)
    pp.create_switch(net, A, bay, "b")


def parallel_shifter(net):
    pp.create_transformer(net, MV, BUSBAR, "0.25 MVA 20/0.4 kV", name="twin", tap_pos=1)
    net.trafo.loc[1, "tap_step_degree"] = 60.0


MODELLED = {
    "loop": (lambda net: pp.create_line(net, B, C, 0.3, CABLE, name="tie"), "leaves out line 'tie'."),
    "loop by switch": (lambda net: pp.create_switch(net, B, C, "b"), "leaves out line 'to "),
    "joined source": (lambda net: pp.create_ext_grid(net, C, va_degree=-149), "leaves out line 'to c'."),
    "parallel phase shifter": (parallel_shifter, ""),
    "shares on joined buses": (shares_on_joined_buses, "generators depend on voltage"),
    "second substation": (second_substation, "line 'tie'"),
    "slack generator": (slack_generator, "ext_grid 'upstream'"),
    "bypassed regulator": (bypassed_regulator, "1 were merged"),
    "phase shifter": (setting("trafo", tap_pos=2, tap_step_degree=50.0), ""),
    "no current rating": (setting("line", max_i_ka=0.0), "without a rating"),
    "consuming shunt": (lambda net: pp.create_shunt(net, A, q_mvar=0.0, p_mw=0.01), ""),
    "plain": (lambda net: None, ""),
    "parallel line": (lambda net: pp.create_line(net, B, A, 0.3, CABLE), ""),
    "parallel count": (setting("line", parallel=2), ""),
    "parallel transformer": (lambda net: pp.create_transformer(net, MV, BUSBAR, "0.4 MVA 20/0.4 kV"), ""),
    "open tie": (open_tie, "line 'tie'"),
    "standby transformer": (standby_transformer, "transformer 'spare'"),
    "open coupler": (lambda net: pp.create_switch(net, B, C, "b", closed=False, name="s"), "'s'"),
    "closed coupler": (coupled_bus, "1 were merged"),
    "island": (island, "bus 'barn', with 1 of"),
    "line out of service": (setting("line", 1, in_service=False), "bus 'b'"),
    "bus out of service": (setting("bus", B, in_service=False), "Out of service: bus 'b'"),
    "load out of service": (setting("load", in_service=False), "Out of service: load 'house'"),
    "spare source": (lambda net: pp.create_ext_grid(net, C, in_service=False, name="x"), "ext_grid 'x'"),
    "idle generator": (lambda net: pp.create_gen(net, C, 0.1, in_service=False, name="g"), "gen 'g'"),
    "high-side tap": (setting("trafo", tap_pos=-2), ""),
    "low-side tap": (setting("trafo", tap_pos=1, tap_side="lv"), ""),
    "tap without changer": (setting("trafo", tap_pos=2, tap_changer_type=None), "tap_pos has no effect"),
    "empty vector group": (setting("trafo", vector_group=None), ""),
    "no capacitance": (setting("line", c_nf_per_km=0.0, g_us_per_km=5000.0), ""),
    "no reactance": (setting("line", x_ohm_per_km=1e-5), "0.1% of the impedance"),
    "60 Hz": (sixty_hertz, ""),
    "shunt": (lambda net: pp.create_shunt(net, A, q_mvar=-0.01, step=2, max_step=2), ""),
    "storage": (lambda net: pp.create_storage(net, A, -0.01, 0.02, name="battery"), "storage 'battery'"),
    "one-phase load": (lambda net: pp.create_asymmetric_load(net, B, p_a_mw=0.004), "Spread evenly"),
    "impedance load": (impedance_load, ""),
    "generator with q": (setting("sgen", q_mvar=-0.01), ""),
    "negative generator": (lambda net: pp.create_sgen(net, A, -0.01), ""),
    "generator at slack": (lambda net: pp.create_sgen(net, MV, 0.5), ""),
}


@pytest.mark.parametrize(("change", "note"), MODELLED.values(), ids=MODELLED)
def test_voltages_and_losses_are_pandapowers(change, note):
    net = village()
    change(net)
    grid = imported(net)
    assert_agrees_with_pandapower(grid, net)
    assert note in " ".join(grid.notes) if note else not grid.notes
    assert (grid.tree.r_pu_per_kw[grid.tree.parent >= 0] > 0).all()
    assert (grid.tree.x_pu_per_kvar[grid.tree.parent >= 0] > 0).all()


REFUSED = {
    "no source": (setting("ext_grid", in_service=False), "no source"),
    "nothing connected": (setting("trafo", in_service=False), "connects the slack, bus 'mv'"),
    "voltage-controlled generator": (lambda net: pp.create_gen(net, C, 0.1, name="chp"), "model gen 'chp'"),
    "one-way impedance": (
        lambda net: pp.create_impedance(net, B, C, 0.1, 0.1, 1.0, rtf_pu=0.2),
        "rtf_pu for imp",
    ),
    "two voltages at a bus": (lambda net: pp.create_ext_grid(net, MV, name="x"), "source 'x' hold one bus"),
    "missing tap table": (setting("trafo", tap_dependency_table=True), "has no voltage_ratio.*'station'"),
    "unknown option": (lambda net: pp.set_user_pf_options(net, novelty=1), "the option 'novelty'"),
    "unknown bus": (setting("load", bus=99), "not in the table of buses for load 'house'"),
    "missing length": (setting("line", length_km=np.nan), "length_km is not a number for line 'to a'"),
    "negative length": (setting("line", length_km=-1.0), "line 'to a'"),
    "no rating": (setting("trafo", sn_mva=0.0), "sn_mva is not positive for trafo 'station'"),
    "line between levels": (setting("bus", B, vn_kv=10.0), "line 'to b' joins buses of different"),
    "switch between levels": (lambda net: pp.create_switch(net, B, pp.create_bus(net, 10), "b"), "different"),
}


@pytest.mark.parametrize(("change", "message"), REFUSED.values(), ids=REFUSED)
def test_refused_by_name(change, message):
    net = village()
    change(net)
    with pytest.raises(InputError, match=message):
        imported(net)


def test_feeders_couple_through_the_transformer_only_below_the_source():
    for slack, coupling_pu_per_kvar in (("source", np.sqrt(0.06**2 - 0.0144**2) / 250), ("lv_busbar", 0.0)):
        grid = imported(village(), slack)
        at_c = np.eye(len(grid.tree))[grid.index("c", "")]
        response = Sensitivity(grid.tree, grid.tree.x_pu_per_kvar) @ at_c
        assert response[grid.index("b", "")] == pytest.approx(coupling_pu_per_kvar, abs=1e-12)
    assert grid.bus_names == ("busbar", "a", "b", "c")
    assert "bus 'mv'" in grid.notes[0]


def test_lv_busbar_needs_exactly_one():
    net = village()
    pp.create_transformer(net, MV, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV", name="second")
    with pytest.raises(InputError, match=r"'station', transformer 'second'.*grid.slack"):
        imported(net, "lv_busbar")


def test_each_substation_is_a_root():
    net = village()
    second_substation(net)
    for slack, roots in (("source", ["mv", "mv 2"]), ("lv_busbar", ["busbar", "lv 2"])):
        grid = imported(net, slack)
        assert [grid.bus_names[root] for root in grid.tree.roots] == roots
        assert solve(grid)[0][grid.tree.roots] == pytest.approx([1.02, 0.99])
        assert not grid.lowest_level[grid.tree.roots].any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("mv_oberrhein", {"scenario": "generation", "include_substations": True}),
        ("lv_schutterwald", {}),
        ("create_cigre_network_mv", {"with_der": "all"}),
        ("create_cigre_network_lv", {}),
        ("case33bw", {}),
        ("kb_extrem_dorfnetz", {}),
        ("create_dickert_lv_network", {}),
        ("create_synthetic_voltage_control_lv_network", {}),
        ("ieee_european_lv_asymmetric", {}),
        ("simple_mv_open_ring_net", {}),
    ],
)
def test_pandapowers_own_networks(name, arguments):
    net = getattr(pandapower.networks, name)(**arguments)
    net.bus["name"] = net.bus.index.astype(str)
    assert_agrees_with_pandapower(assemble(read_grid_file(pp.to_json(net).encode()), "source"), net)


def test_parallel_lines_are_one_branch_of_the_tree_and_two_of_the_plant():
    net = village()
    pp.create_line(net, A, B, 0.2, CABLE)
    grid = imported(net)
    assert grid.tree.r_pu_per_kw[grid.index("b", "")] == pytest.approx(0.642 * 0.2 / 2 / (1000 * 0.4**2))
    assert len(grid.components["line"]) == 4


def test_a_line_of_no_length_merges_its_buses():
    net = village()
    net.line.loc[1, "length_km"] = 0.0
    net.bus.loc[A, "name"] = "a joint"
    grid = imported(net)
    assert grid.bus_names == ("mv", "busbar", "b", "c")
    assert grid.aliases == {"a joint": 2}
    assert grid.loads.bus[0] == grid.generators.bus[0] == 2


def test_missing_repeated_and_reserved_names_become_unique():
    net = village()
    net.bus["name"] = ["time", None, "x", "x\0", "x\n(5)"]
    assert imported(net).bus_names == ("time (7)", "10", "x (23)", "x (5) (5)", "x (5)")


def test_index_forgives_case_and_spaces_where_that_is_unambiguous():
    net = village()
    net.bus["name"] = ["mv", "Main Bus", "ab", "AB", "c"]
    grid = imported(net)
    assert [grid.index(name, "") for name in (" main  BUS", "ab", "AB")] == [1, 2, 3]
    with pytest.raises(InputError, match="cell 3: the grid has no bus 'Ab'"):
        grid.index("Ab", "cell 3")
    with pytest.raises(InputError, match="Did you mean 'Main Bus'"):
        grid.index("Main Buss", "")


def test_positions_come_from_geodata_or_from_the_tree():
    net = village()
    assert len(np.unique(imported(net).positions, axis=0)) == 5
    for bus in (MV, BUSBAR, A, C):
        net.bus.loc[bus, "geo"] = f'{{"coordinates": [{bus}, 1], "type": "Point"}}'
    assert imported(net).positions[:, 0].tolist() == [MV, BUSBAR, A, A, C]


def test_too_many_buses(monkeypatch):
    monkeypatch.setattr("voltfed.grid.formats.raw.MAX_BUSES", 4)
    with pytest.raises(InputError, match="5 buses, and the limit is 4"):
        imported(village())


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 20), st.sampled_from(["line", "reversed", "switch"])), max_size=6))
def test_any_tree_is_numbered_depth_first_and_solved_right(additions):
    net = village()
    for number, (choice, joint) in enumerate(additions):
        above = net.bus.index[net.bus["vn_kv"] < 1][choice % (4 + number)]
        bus = pp.create_bus(net, 0.4, name=f"added {number}")
        pp.create_load(net, bus, 0.002)
        if joint == "switch":
            pp.create_switch(net, above, bus, "b")
        else:
            pp.create_line(net, *((above, bus) if joint == "line" else (bus, above)), 0.05, CABLE)
    grid = imported(net)
    assert (grid.tree.subtree_sums(np.ones(len(grid.tree))) == _subtree_sizes(grid.tree.parent)).all()
    assert_agrees_with_pandapower(grid, net)


def _subtree_sizes(parent):
    sizes = np.ones(len(parent))
    for bus in range(len(parent) - 1, 0, -1):
        sizes[parent[bus]] += sizes[bus]
    return sizes
