import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltfed
from support import SCENARIO, case_of, write_feeder
from voltfed import InputError
from voltfed.cli.arguments import parse_varied
from voltfed.engine.fingerprint import fingerprint
from voltfed.scenario.fields import format_duration, parse_duration
from voltfed.scenario.files import load_scenario, scenario_text, shipped_scenarios


@given(st.integers(0, 10**14))
def test_durations_round_trip(duration_us):
    assert parse_duration(format_duration(duration_us)) == duration_us


@given(st.text(max_size=12) | st.from_regex(r"-?\d{0,9}\.?\d{0,3}(e-?\d{1,3})? ?[a-z]{0,3}", fullmatch=True))
def test_any_text_is_a_duration_or_a_value_error(text):
    try:
        duration_us = parse_duration(text)
    except ValueError:
        return
    assert duration_us >= 0


def test_a_run_keeps_its_microseconds_for_years(feeder):
    step_us = 100 * 86_400_000_000 + 1
    time = {"time.step": step_us / 1e6, "time.duration": f"{10 * step_us}us"}
    result = voltfed.run(feeder, time | {"controller.kind": "centralized", "network.delay": "7us"})
    assert result.voltages.index.microsecond.tolist() == list(range(10))
    assert result.summary["latency_mean_s"] == result.summary["latency_max_s"] == 7e-6


def test_a_federation_ends_long_before_helics_time_would_lose_microseconds(feeder):
    # HELICS takes seconds as a double, which from day 97 no longer tells nanoseconds apart.
    with pytest.raises(InputError, match="at most 30 days"):
        voltfed.run(feeder, {"time.step": "1d", "time.duration": "31d"}, engine="helics")


def test_units():
    assert [parse_duration(text) for text in ("1.5 H", "2min", 0.25, "50ms", "7us")] == [
        5_400_000_000, 120_000_000, 250_000, 50_000, 7,
    ]  # fmt: skip


@pytest.mark.parametrize("name", shipped_scenarios())
@pytest.mark.parametrize("defaults", [True, False])
def test_a_written_scenario_loads_as_the_same(tmp_path, name, defaults):
    scenario = load_scenario(name, {"network.links": [{"bus": "LV2.101 Bus 42", "loss": 0.5}]})
    (tmp_path / "copy.toml").write_text(scenario_text(scenario, defaults=defaults))
    copy = load_scenario(tmp_path / "copy.toml")
    assert copy.model_dump() == scenario.model_dump()
    assert copy.network.links[0].model_fields_set == {"bus", "loss"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"network.dealy": 1}, r"override: network\.dealy: unknown key\. Did you mean 'delay'"),
        ({"network.delay": "-2ms"}, r"network\.delay = '-2ms': .* negative"),
        ({"network.loss": float("nan")}, r"network\.loss"),
        ({"network.links": [{}, {"los": 1}]}, r"network\.links\[2\]\.los: unknown key"),
        ({"network.links": [{"between": ["b1", "b5"]}]}, "are not neighbours"),
        ({"failures.nodes": [{"bus": "b55"}]}, r"failures\.nodes\[1\]\.bus: .* no bus 'b55'"),
        ({"controller.kind": "no_such_module:Agent"}, "cannot load"),
        ({"controller.kind": "pathlib:Path"}, "not a subclass"),
        ({"controller.margin_pu": 0.06}, "leaves no band"),
        ({"agents.period": "5us"}, "at least 1ms"),
        ({"time": 3}, "time = 3"),
    ],
)
def test_bad_input_is_named(feeder, overrides, message):
    with pytest.raises(InputError, match=message):
        case_of(feeder, overrides)


def test_an_error_names_the_file_that_has_the_key(feeder, tmp_path):
    (tmp_path / "base.toml").write_text(f"extends = '{feeder}'\n[controller]\nsweep = 3")
    (tmp_path / "top.toml").write_text("extends = 'base.toml'\n[controller]\nkind = 'qu'")
    with pytest.raises(InputError, match=r"base\.toml: controller\.sweep: unknown key"):
        case_of(tmp_path / "top.toml")


def test_a_long_chain_of_scenarios_is_no_circle(tmp_path, feeder):
    for number in range(40):
        (tmp_path / f"{number}.toml").write_text(f"extends = '{number + 1}.toml'")
    (tmp_path / "40.toml").write_text(f"extends = '{feeder}'\nseed = 7")
    assert load_scenario(tmp_path / "0.toml").seed == 7


def test_a_circle_of_scenarios_is_refused(tmp_path):
    (tmp_path / "a.toml").write_text("extends = 'a.toml'")
    with pytest.raises(InputError, match="circle"):
        load_scenario(tmp_path / "a.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows(tmp_path, encoding):
    path = write_feeder(tmp_path)
    text = "name = 'Münster'\n" + SCENARIO.replace('"grid.json"', r"'.\grid.json'")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    scenario = load_scenario(path)
    assert (scenario.name, scenario.grid.file) == ("Münster", tmp_path / "grid.json")


def test_the_fingerprint_follows_content_and_not_place(tmp_path):
    for name in "abc":
        (tmp_path / name).mkdir()
    same = [fingerprint(load_scenario(write_feeder(tmp_path / name))) for name in "ab"]
    assert same[0] == same[1] != fingerprint(load_scenario(write_feeder(tmp_path / "c", [-1, 0, 1])))


def test_varied_values():
    assert parse_varied(["a=1ms,2", "b=[3,10],[4,12]"]) == {"a": ["1ms", 2], "b": [[3, 10], [4, 12]]}


def test_a_choice_stands_for_several_keys(feeder, tmp_path):
    (tmp_path / "ders.csv").touch()
    (tmp_path / "study.toml").write_text(
        f"extends = '{feeder}'\n[sweep.choices.controller]\n"
        "local = { controller = { kind = 'droop', lag = '6s' }, ders.file = 'ders.csv' }\n"
    )
    chosen = load_scenario(tmp_path / "study.toml", {"controller": "local"})
    assert (chosen.controller.kind, chosen.controller.own) == ("droop", {"lag": "6s"})
    assert chosen.ders.file == tmp_path / "ders.csv"
    with pytest.raises(InputError, match="controller = 'locale': expected one of local"):
        load_scenario(tmp_path / "study.toml", {"controller": "locale"})


def test_a_stated_folder_holds_in_any_order(tmp_path):
    overrides = {"controller.folder": tmp_path, "controller.kind": "mine:Mine"}
    assert load_scenario("default", overrides).controller.folder == tmp_path
