"""Grids from files and from SimBench, through the cache."""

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
from power_grid_model_io.converters import PandaPowerConverter, PgmJsonConverter

from voltfed.errors import InputError
from voltfed.grid.cache import cache_folder, cached
from voltfed.grid.loading import load_grid
from voltfed.grid.simbench_codes import CODES, check_code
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


@pytest.mark.filterwarnings("ignore")
def test_pandapower_and_pgm_files_of_one_grid_give_the_same_result(load, tmp_path):
    net = village()
    net.trafo[["tap_pos", "tap_side"]] = 1.0, "lv"
    pp.create_switch(net, A, pp.create_bus(net, 0.4, name="a bay"), "b")
    from_pandapower = load(pp.to_json(net), encoding="utf-16")
    assert_agrees_with_pandapower(from_pandapower, net)

    data, extra = PandaPowerConverter().load_input_data(net)
    for node, name in zip(data["node"]["id"], net.bus["name"], strict=True):
        extra[node]["name"] = name
    PgmJsonConverter(destination_file=tmp_path / "pgm.json").save(data, extra)
    from_pgm = load((tmp_path / "pgm.json").read_text())

    assert from_pgm.bus_names == from_pandapower.bus_names
    np.testing.assert_allclose(from_pgm.tree.x_pu_per_kvar, from_pandapower.tree.x_pu_per_kvar, rtol=1e-9)
    np.testing.assert_allclose(solve(from_pgm)[0], solve(from_pandapower)[0], atol=1e-9, rtol=0)


def test_pgm_file_with_and_without_its_envelope(load):
    house = {"id": 5, "node": 2, "status": 1, "type": 1, "p_specified": [1e3, 2e3, 0], "q_specified": [0] * 3}
    meter = {"id": 6, "measured_object": 2, "u_sigma": 1, "u_measured": 400}
    document = pgm_document(asym_load=[house], sym_voltage_sensor=[meter])
    for content in (document, document["data"]):
        grid = load(content, slack_pu=1.01)
        assert grid.bus_names == ("1", "2")
        assert grid.loads.p_kw.tolist() == [3.0]
        assert solve(grid)[0] == pytest.approx([1.01, 1.007], abs=1e-4)
        for remark in ("constant power", "Spread evenly", "Not used: sym_voltage_sensor 6", "ideal"):
            assert remark in " ".join(grid.notes)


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
        (pgm_document(generic_branch=[BRANCH]), "does not model generic_branch 9"),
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
    net["profiles"] = {"renewables": pd.DataFrame({"time": times, "PV1": [0.2, 0.4]})}
    grid = load(pp.to_json(net))
    assert grid.shapes.values[:, grid.generators.p_shape[0]].tolist() == [0.2, 0.4]


@pytest.mark.parametrize("code", ["1-LV-rural1--2-sw", "1-MV-rural--0-sw"])
def test_simbench_grid_with_its_profiles_agrees_with_pandapower(code, monkeypatch):
    net = simbench.get_simbench_net(code)
    monkeypatch.setattr(simbench, "get_simbench_net", {code: net}.get)
    load_grid(GridSettings(simbench=code))
    grid = load_grid(GridSettings(simbench=code))
    row = net.profiles["load"]["time"].tolist().index("21.06.2016 12:15")
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if len(net[table]):
            net[table][column] = values.loc[row]
    assert_agrees_with_pandapower(grid, net, start="2016-06-21T12:15:00")


def test_the_list_of_codes_is_simbenchs():
    published = [code for code in simbench.collect_all_simbench_codes() if code.startswith(("1-LV", "1-MV"))]
    assert set(CODES) <= set(published)
    assert [check_code(code) for code in published] == [None] * len(published)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1-LV-rural2-0-no_sw", "Did you mean '1-LV-rural2--0-no_sw'"),
        ("1-HV-mixed--0-sw", "meshed"),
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
from voltfed.grid.loading import load_grid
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
