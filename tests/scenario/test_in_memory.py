import shutil
import threading
import tomllib
from datetime import timedelta

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import voltfed
from support import assert_same_run, cli
from voltfed import InputError

CABLE = "NAYY 4x50 SE"
MEASURED = []


class Absorber(voltfed.Agent):
    q_kvar = -1.0

    def on_measurement(self, measurement):
        MEASURED.append(self.site.name)
        self.set_setpoint(measurement, self.q_kvar)


def network():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 0.4, name=name) for name in ("source", "mid", "end")]
    pp.create_ext_grid(net, buses[0])
    pp.create_lines(net, buses[:-1], buses[1:], 0.2, CABLE)
    pp.create_load(net, buses[1], 0.003)
    return net


def scenario(kind=Absorber):
    times = pd.date_range("2020-06-01 12:00", periods=4, freq="2s")
    return {
        "time": {"start": times[0], "duration": timedelta(seconds=6)},
        "grid": {"net": network()},
        "ders.file": pd.DataFrame({"bus": ["mid", "end", "x"], "pv_kw": [4.0, 8.125, 0]}).query("pv_kw > 0"),
        "profiles": {"pv": pd.DataFrame({"mid": 1.234, "end": [2.0, 4, 6, 8]}, times), "pv_unit": "kW"},
        "controller": {"kind": kind},
        "seed": np.int64(1),
    }


def test_a_dict_runs_like_its_file(feeder, monkeypatch):
    monkeypatch.chdir(feeder.parent)
    assert_same_run(voltfed.run(tomllib.loads(feeder.read_text())), voltfed.run(feeder), tolerance=0)


def test_a_network_tables_and_the_very_class_are_used():
    MEASURED.clear()
    result, net = voltfed.run(scenario()), network()
    assert MEASURED == ["mid", "end"] * 3
    pp.create_sgens(net, [1, 2], [1.234e-3, 6e-3], q_mvar=-1e-3)
    pp.runpp(net, numba=False)
    assert result.voltages.iloc[-1].tolist() == pytest.approx(net.res_bus["vm_pu"].tolist(), abs=1e-7)


@pytest.mark.slow
def test_the_results_keep_all_that_another_process_needs(tmp_path, monkeypatch):
    monkeypatch.setattr(Absorber, "q_kvar", -0.5)
    first = voltfed.run(scenario(), out=tmp_path / "out", engine="helics")
    assert first.reactive["end"].iloc[-1] == -0.5
    moved = shutil.move(tmp_path / "out", tmp_path / "moved")
    for source, out in (("scenario.toml", "."), ("earlier/1/scenario.toml", "../again")):
        done = cli("run", source, "--out", out, "--engine", "local", cwd=moved)
        assert done.returncode == 0, done.stderr
        assert_same_run(voltfed.load_result(moved / out), first, tolerance=0)


@pytest.mark.slow
def test_a_sweep_varies_classes_and_networks():
    class Stronger(Absorber):
        q_kvar = -2.0

    longer = network()
    longer.line["length_km"] *= 2
    table = voltfed.sweep(
        scenario(), {"controller.kind": [Absorber, Stronger], "grid.net": [network(), longer]}
    )
    assert table["controller.kind"].tolist() == ["Absorber"] * 2 + ["Stronger"] * 2
    assert table["reactive_kvarh"][2] == pytest.approx(2 * table["reactive_kvarh"][0])
    assert table["losses_kwh"][1] > 1.9 * table["losses_kwh"][0]


@pytest.mark.slow
def test_a_class_that_cannot_be_stored_runs_here_and_says_why_not_elsewhere():
    class Locked(Absorber):
        lock = threading.Lock()

    assert voltfed.run(scenario(Locked)).summary["complete"]
    with pytest.raises(voltfed.VoltfedError, match="Locked cannot leave the process"):
        voltfed.run(scenario(Locked), engine="helics")


@pytest.mark.parametrize(
    ("source", "overrides", "cause"),
    [
        (42, None, "a name, a path or a dict, not int"),
        (network(), None, "goes in grid.net"),
        ({"grid": {"file": network()}}, None, "grid.file: a pandapower network goes in grid.net"),
        ({"grid": {"net": "grid.json"}}, None, "grid.net: expected a pandapower network, not str"),
        ({"grid": {"net": network(), "simbench": "x"}}, None, "give no grid.file"),
        ({"grid": {"nett": 1}}, None, "grid.nett: unknown key"),
        ({"grid": {1: 2}}, None, "keys are text"),
        ("default", ["seed"], "overrides: expected a dict"),
        ("default", {"ders.pv_kw": pd.DataFrame()}, "ders.pv_kw: this takes no table"),
        ("default", {"controller.kind": dict}, "not a subclass of voltfed.Controller"),
        ("default", {"controller.kind": print}, "controller.kind"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_type_or_name_is_refused(source, overrides, cause):
    for start in (voltfed.run, voltfed.Simulation):
        with pytest.raises(InputError, match=cause):
            start(source, overrides)
