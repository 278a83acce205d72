"""Grids from files and from SimBench, through the cache."""

import copy
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench
from grid.networks import A, assert_agrees_with_pandapower, imported, solve, village
from pandapower.io_utils import to_dict_of_dfs
from power_grid_model.utils import json_deserialize, msgpack_serialize

from voltfed.errors import InputError
from voltfed.grid.assembly.build import assemble
from voltfed.grid.cache import cache_folder, cached
from voltfed.grid.formats.grid_file import read_grid_file
from voltfed.grid.formats.simbench.codes import CODES, check_code
from voltfed.grid.reading import load_grid
from voltfed.scenario.grid import GridSettings


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("VOLTFED_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def load(tmp_path):
    def load(content, encoding="utf-8", **keys):
        path = tmp_path / "grid.json"
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding=encoding)
        return load_grid(GridSettings(file=path, **keys))

    return load


def pgm_document(**extra):
    line = {"from_node": 1, "to_node": 2, "from_status": 1, "to_status": 1}
    data = {
        "node": [{"id": 1, "u_rated": 400}, {"id": 2, "u_rated": 400}],
        "line": [{"id": 3, **line, "r1": 0.16, "x1": 0.08, "c1": 0, "tan1": 0}],
        "source": [{"id": 4, "node": 1, "status": 1, "u_ref": 1.0, "sk": 1e8}],
    }
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data | extra}


def tapped_village():
    net = village()
    net.trafo[["tap_pos", "tap_side"]] = 1.0, "lv"
    net.sgen["q_mvar"] = -0.004
    net.line["temperature_degree_celsius"] = 80.0
    pp.create_switch(net, A, pp.create_bus(net, 0.4, name="a bay"), "b")
    return net


@pytest.mark.filterwarnings("ignore")
def test_json_and_excel_keep_names_and_options(load, tmp_path):
    net = tapped_village()
    net.bus["name"] = ["007", 7, "NA", "b", "c", "NA bay"]
    net.bus["geo"] = [f'{{"coordinates": [{x}, 1], "type": "Point"}}' for x in range(6)]
    pp.set_user_pf_options(net, consider_line_temperature=True)
    with pd.ExcelWriter(tmp_path / "grid.xlsx", engine="openpyxl") as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    for grid in (
        load(pp.to_json(net), encoding="utf-16"),
        load_grid(GridSettings(file=tmp_path / "grid.xlsx")),
    ):
        assert grid.bus_names == ("007", "7", "NA", "b", "c")
        assert grid.positions[:, 0].tolist() == [0, 1, 2, 3, 4]
        assert_agrees_with_pandapower(grid, net)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"PK\x03\x04 cut", "not a readable .xlsx"), (b"\x89\x02\0\x81", "to_json or to_excel")],
)
def test_binary_files_that_hold_no_grid(tmp_path, content, message):
    (tmp_path / "grid").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_grid(GridSettings(file=tmp_path / "grid"))


def in_version_1(kind, table):
    """Its names, its kW, and its negative generation."""
    old = {
        "tap_neutral": "tp_mid",
        "tap_step_percent": "tp_st_percent",
        "tap_pos": "tp_pos",
        "tap_side": "tp_side",
    }
    old |= {"vk_percent": "vsc_percent", "vkr_percent": "vscr_percent", "max_i_ka": "imax_ka"}
    table = table.rename(columns=old).drop(columns="tap_changer_type", errors="ignore")
    for name in {"p_mw", "q_mvar", "sn_mva"} & set(table):
        sign = -1 if kind == "sgen" and name != "sn_mva" else 1
        table[name.replace("_m", "_k")] = sign * 1e3 * table.pop(name)
    return table


@pytest.mark.parametrize("layout", ["bare tables", "wrapped tables", "wrapped network"])
def test_files_of_earlier_pandapower_versions(load, layout):
    net = tapped_village()
    net.f_hz, net.line["c_nf_per_km"] = 60.0, 90_000.0
    tables = {kind: net[kind] for kind in ("bus", "line", "trafo", "switch", "load", "sgen", "ext_grid")}
    if layout == "bare tables":
        document = {kind: json.loads(in_version_1(kind, table).to_json()) for kind, table in tables.items()}
        document["parameters"] = {"parameter": {"f_hz": 60, "version": 1.4}}
    else:
        tables["trafo"] = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
        document = {"version": "2.0.0", "f_hz": 60} | {
            kind: {"_class": "DataFrame", "_object": table.to_json(), "orient": "columns"}
            for kind, table in tables.items()
        }
    if layout == "wrapped network":
        document = {"_class": "pandapowerNet", "_object": json.dumps(document)}
    assert_agrees_with_pandapower(load(document), net)


def test_pgm_source_has_its_impedance_unless_the_scenario_fixes_the_slack(load):
    house = {"id": 5, "node": 2, "status": 1, "type": 0, "p_specified": 0, "q_specified": 1e4}
    weak, fixed = (load(pgm_document(sym_load=[house]), slack_pu=slack_pu) for slack_pu in (None, 1.0))
    assert weak.tree.x_pu_per_kvar[0] == pytest.approx(1e-5 / np.hypot(1, 0.1))
    assert solve(weak)[0][0] == pytest.approx(1 - 1e-4, abs=3e-6)
    assert fixed.tree.is_slack[0]
    assert solve(fixed)[0][0] == pytest.approx(1, abs=1e-12)


def test_pgm_file_is_named_by_its_references(load):
    nodes = [
        {"id": 1, "u_rated": 400, "name": "main"},
        {"id": 2, "u_rated": 400, "id_reference": {"index": 17}},
    ]
    assert load(pgm_document(node=nodes)).bus_names == ("main", "17")


def test_shunts_and_voltage_dependence_come_back_from_the_cache(load):
    net = village()
    pp.create_ward(net, A, 0.001, 0.001, 0.01, 0.002)
    net.load[net.load.filter(like="const_i").columns] = 70.0
    text = pp.to_json(net)
    built, stored = load(text), load(text)
    assert (
        built.shapes.values.flags.writeable > stored.shapes.values.flags.writeable
    )  # The cache maps its own.
    assert_agrees_with_pandapower(stored, net)


def test_pgm_file_with_and_without_its_envelope(load):
    house = {"id": 5, "node": 2, "status": 1, "type": 1, "p_specified": [1e3, 2e3, 0], "q_specified": [0] * 3}
    meter = {"id": 6, "measured_object": 2, "u_sigma": 1, "u_measured": 400}
    document = pgm_document(asym_load=[house], sym_voltage_sensor=[meter], future_component=[])
    unrated = {"data": document["data"] | {"line": [document["data"]["line"][0] | {"i_n": np.nan}]}}
    for content in (
        document,
        document["data"],
        unrated,
        unrated | {"type": "grid"},
        json.dumps(document) + "\0" * 100,
    ):
        grid = load(content, slack_pu=1.01)
        assert grid.bus_names == ("1", "2")
        assert grid.loads.p_kw.tolist() == [3.0]
        assert solve(grid)[0] == pytest.approx([1.01, 1.007], abs=1e-4)
        for remark in ("Spread evenly", "Not used: sym_voltage_sensor 6", "ideal"):
            assert remark in " ".join(grid.notes)


def test_pgm_file_in_its_binary_form(tmp_path):
    (tmp_path / "grid.pgmb").write_bytes(msgpack_serialize(json_deserialize(json.dumps(pgm_document()))))
    assert load_grid(GridSettings(file=tmp_path / "grid.pgmb")).bus_names == ("1", "2")


@pytest.mark.parametrize("form", ["pickle", "sqlite"])
def test_the_advice_for_pandapowers_other_files_works(load, tmp_path, form):
    path, net = tmp_path / "grid.p", village()
    # pandapower 3.0 cannot read its own database where a position is missing.
    net.bus["geo"] = json.dumps({"type": "Point", "coordinates": [0, 0]})
    net.line["geo"] = json.dumps({"type": "LineString", "coordinates": [[0, 0], [0, 1]]})
    getattr(pp, f"to_{form}")(net, str(path))
    with pytest.raises(InputError, match=rf"pandapower.to_json\(pandapower.from_{form}\(FILE"):
        load_grid(GridSettings(file=path))
    assert_agrees_with_pandapower(load(pp.to_json(getattr(pp, f"from_{form}")(str(path)))), village())


def test_a_transformer_that_a_converter_left_unrated(load):
    net = village()
    scale = 99_999 / net.trafo["sn_mva"]
    net.trafo[["sn_mva", "vk_percent", "vkr_percent"]] *= scale[0]
    net.trafo["i0_percent"] /= scale
    assert_agrees_with_pandapower(load(pp.to_json(net)), net)


def test_a_network_in_memory_is_the_network_that_it_saves():
    net = village()
    net.line["max_i_ka"], net.sgen["sn_mva"], net.sgen["profile"] = np.inf, np.inf, "PV1"
    net.load["in_service"] = pd.array([True, False], dtype="boolean")
    times = pd.date_range("2016-05-13 10:00", periods=2, freq="15min")
    net["profiles"] = {"renewables": pd.DataFrame({"time": times, "PV1": [0.2, 0.4]}), "author": "me"}
    held, saved = imported(net), assemble(read_grid_file(pp.to_json(net).encode()), "source")
    assert (held.bus_names, held.notes) == (saved.bus_names, saved.notes)
    assert held.shapes.times_us.tolist() == saved.shapes.times_us.tolist()
    assert held.generators.rating_kva.tolist() == saved.generators.rating_kva.tolist() == [0]
    assert solve(held)[0] == pytest.approx(solve(saved)[0], abs=1e-12)


def test_a_negative_rating_is_noted(load):
    net = village()
    net.sgen["sn_mva"] = -0.04
    assert "A negative sn_mva is taken as no rating: sgen 'roof'." in load(pp.to_json(net)).notes


BRANCH = {"id": 9, "from_node": 1, "to_node": 2, "from_status": 1, "to_status": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ([1], "holds no grid"),
        ({"_class": "pandapowerNet", "_object": 3}, "malformed"),
        ({"_class": "pandapowerNet", "_object": {}}, "no buses"),
        (pgm_document() | {"type": "sym_output"}, "'sym_output' dataset"),
        (pgm_document(three_winding_transformer=[{"id": 9}]), "does not model three_winding_transformer 9"),
        (pgm_document(line=[BRANCH]), "line 9.*'r1'"),
        (pgm_document(link=[BRANCH | {"to_node": 8}]), "link 9.*to_node"),
        (pgm_document(link=[BRANCH | {"id": 1}]), "unique"),
        (pgm_document(sym_load=[{"id": 5, "node": 2, "status": 1}]), "sym_load 5: needs"),
        (pgm_document(node=[{"id": 1, "u_rated": "high"}]), "cannot read"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_refused_with_their_name(load, content, message):
    with pytest.raises(InputError, match=f"grid.json: .*{message}"):
        load(content)


def test_a_pandapower_file_cannot_import_anything(load):
    document = json.loads(pp.to_json(village()))
    document["_object"]["extra"] = {"_module": "tabnanny", "_class": "NannyNag", "_object": "{}"}
    assert len(load(document).bus_names) == 5
    assert "tabnanny" not in sys.modules


def test_a_saved_network_keeps_its_simbench_profiles(load):
    net = village()
    net.sgen["profile"] = "PV1"
    times = ["13.05.2016 10:00", "13.05.2016 10:15"]
    pp.create_storage(net, A, 0.01, 1, profile="PV1")
    shares = {"renewables": [0.2, 0.4], "storage": [-0.1, -0.3]}
    net["profiles"] = {kind: pd.DataFrame({"time": times, "PV1": shares[kind]}) for kind in shares}
    grid = load(pp.to_json(net))
    assert grid.shapes.values[:, grid.generators.p_shape[0]].tolist() == shares["renewables"]
    assert grid.shapes.values[:, grid.loads.p_shape[-1]].tolist() == shares["storage"]


@pytest.mark.parametrize(
    "code", ["1-LV-rural1--2-sw", "1-MV-rural--2-sw", "1-MV-semiurb--1-no_sw", "1-MVLV-urban-5.303-0-sw"]
)
@pytest.mark.slow
def test_simbench_grid_with_its_profiles_agrees_with_pandapower(code, monkeypatch):
    net = simbench.get_simbench_net(code)
    monkeypatch.setattr(simbench, "get_simbench_net", {code: copy.deepcopy(net)}.get)
    net.trafo["tap_changer_type"] = "Ratio"
    load_grid(GridSettings(simbench=code))
    grid = load_grid(GridSettings(simbench=code))
    times = pd.to_datetime(net.profiles["load"]["time"], dayfirst=True)
    rows = times.index[times.isin(pd.to_datetime(["2016-05-13 10:00", "2016-11-21 18:15"]))]
    net.profiles = {kind: table.reindex(rows).reset_index(drop=True) for kind, table in net.profiles.items()}
    absolute = simbench.get_absolute_values(net, True)
    for row, start in enumerate(times[rows]):
        for (table, column), values in absolute.items():
            if len(net[table]):
                net[table][column] = values.loc[row]
        assert_agrees_with_pandapower(grid, net, start=start.isoformat())


def test_simbenchs_taps_apply_and_its_ratings_are_placeholders(monkeypatch):
    net = village()
    net.trafo[["tap_pos", "tap_changer_type"]] = 1.0, None
    net.sgen["sn_mva"] = net.sgen["p_mw"]
    monkeypatch.setattr(simbench, "get_simbench_net", lambda code: copy.deepcopy(net))
    grid = load_grid(GridSettings(simbench="1-LV-rural1--2-sw"))
    assert grid.generators.rating_kva.tolist() == [0]
    net.trafo["tap_changer_type"] = "Ratio"
    assert_agrees_with_pandapower(grid, net)


def test_the_list_of_codes_is_simbenchs():
    published = [code for code in simbench.collect_all_simbench_codes() if code.startswith(("1-LV", "1-MV"))]
    assert set(CODES) <= set(published)
    assert [check_code(code) for code in published] == [None] * len(published)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1-LV-rural2-0-no_sw", "Did you mean '1-LV-rural2--0-no_sw'"),
        ("1-HV-mixed--0-sw", "high-voltage"),
        ("x", "like"),
    ],
)
def test_unknown_code(code, message):
    with pytest.raises(InputError, match=f"grid.simbench: .*{code}.*{message}"):
        load_grid(GridSettings(simbench=code))


def test_a_cached_grid_loads_without_the_heavy_libraries(load, tmp_path):
    load(pgm_document())
    (tmp_path / "ders.csv").write_text("bus,pv_kw\n2,5\n")
    script = """
import sys
from voltfed.grid.reading import load_grid
from voltfed.profiles.ders import load_ders
from voltfed.scenario.profiles import DerSettings
from voltfed.scenario.grid import GridSettings
print(load_ders(DerSettings(file="ders.csv"), load_grid(GridSettings(file="grid.json")), 0).pv_kw.sum())
print({"simbench", "pandapower", "pandas", "scipy", "power_grid_model", "networkx"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "5.0\nset()\n"


def test_an_edited_file_is_read_again(load):
    document = pgm_document()
    before = load(document).tree.r_pu_per_kw[1]
    document["data"]["line"][0]["r1"] *= 2
    assert load(document).tree.r_pu_per_kw[1] == pytest.approx(2 * before)


def test_one_of_several_callers_builds_and_a_damaged_entry_is_rebuilt():
    grid, builds = imported(village()), []

    def build():
        builds.append(time.sleep(0.1))
        return grid

    with ThreadPoolExecutor(5) as pool:
        assert {found.bus_names for found in pool.map(cached, ["x"] * 5, [build] * 5)} == {grid.bus_names}
    assert len(builds) == 1
    next(cache_folder().glob("*/arrays.npz")).write_bytes(b"PK\x03\x04 cut short")
    assert [cached("x", build).bus_names for _ in range(2)] == [grid.bus_names] * 2
    assert len(builds) == 2


def test_a_cache_that_cannot_be_written_is_no_error(load, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert load(pgm_document()).bus_names == ("1", "2")
