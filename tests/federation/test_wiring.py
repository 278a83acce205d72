"""Users' federates are held against the contract: they give the right value, or the run says why not."""

import numpy as np
import pytest

import voltfed
from voltfed.federation.units import parse_unit
from voltfed.report.pages.run import write_report

slow = pytest.mark.slow
UNTIL_THE_END = "while federate.request_time(end_s) < end_s: "
PUBLISHES = UNTIL_THE_END + "out(0).publish(-1.0)"


def test_keys_that_lead_nowhere_are_named_with_their_federate_and_the_nearest(among, script, caplog):
    agent = script(
        "mine",
        "agents",
        ["b5"],
        before="config['publications'][1]['key'] = 'mine/curtial_setpoint/b5'\n"
        "config['endpoints'][0]['name'] = 'bus/b55'",
        registering="federate.register_subscription('grid/voltge/b5')",
        body=UNTIL_THE_END + "federate.get_endpoint_by_index(0).send_data(b'{}', 'bus/b44')",
    )
    watcher = script(
        "watcher",
        "observer",
        before="config |= {'period': 2, 'uninterruptible': True}",
        registering="federate.register_subscription('grid/loses')",
        body="federate.request_time(end_s)",
    )
    result, warnings = among(agent, watcher, controller__kind="qu", network__delay="500ms")
    assert result.summary["complete"]
    expected = [
        "'mine' subscribes to grid/voltge/b5, which nobody publishes. Did you mean 'grid/voltage/b5'?",
        "'watcher' subscribes to grid/loses, which nobody publishes. Did you mean 'grid/losses'?",
        "'mine' publishes mine/curtial_setpoint/b5, which nobody reads. Did you mean 'mine/curtail_",
        "'mine' has no endpoint bus/b5, so messages to it are lost. It has bus/b55.",
        "'mine' sends messages to bus/b44, which is no endpoint. Did you mean 'bus/b4'?",
        "'watcher' has a period and no offset",
        "'mine' published nothing",
    ]
    for sentence in expected:
        assert any(sentence in warning for warning in warnings), warnings
        assert sentence in caplog.text
    assert "grid/voltge/b5" in write_report(among.out).read_text()


@slow
def test_a_warning_under_helics_run(federation, script):
    typo = script("mine", "observer", registering="federate.register_subscription('grid/voltge')")
    run = federation({"federation.external": [typo], "time.duration": "4s"}).start()
    assert run.end() == 0, run.output
    for path in (run.results / "run.json", run.results / "report.html", run.study / "broker.log"):
        assert "grid/voltge, which nobody publishes" in path.read_text()


@pytest.mark.parametrize(
    ("role", "change", "cause"),
    [
        ("load", "config['publications'][0]['key'] = 'mine/lod_p/b5'", "mine/load_p/b5.*mine/lod_p/b5"),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                (
                    "pv",
                    "config['publications'][0] |= {'type': 'string', 'unit': 'kWh'}",
                    "b5 as string in 'kWh'",
                ),
                ("agents", "config['publications'][0]['unit'] = 'bananas'", "b5 as double in 'bananas'"),
                ("observer", "config['subscriptions'][0]['unit'] = 'kV'", "reads grid/voltage/b5 .* 'kV'"),
            ]
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_step(among, script, role, change, cause):
    with pytest.raises(voltfed.VoltfedError, match=f"'mine' .*{cause}"):
        among(script("mine", role, ["b5"], before=change, body=UNTIL_THE_END + "pass"))
    assert voltfed.load_result(among.out).summary["steps"] == 0


# Each is -1.5 kvar.
SETPOINTS = [
    ("double", "var", "Double", -1500.0),
    ("int", "VAr", "Integer", -1500),
    ("string", "var", "String", "-1500"),
    ("string", "", "String", "-0.0015 MVAr"),
    ("", "var", "Double", -1500.0),
    ("vector", "Mvar", "Vector", [-0.0015]),
    ("complex", "VA", "Complex", 700 - 1500j),
    ("json", "var", "Double", -1500.0),
    ("named_point", "var", "Double", -1500.0),
    ("my_type", "var", "Double", -1500.0),
]


def test_units_convert_for_every_type_and_the_end_of_time_is_granted(among, script):
    buses = [f"b{bus}" for bus in range(1, 11)]
    agents = script(
        "mine",
        "agents",
        buses,
        before=f"""
            rows = {SETPOINTS}
            for publication, (kind, unit, _, _) in zip(config['publications'][::2], rows):
                publication |= dict(type=kind, unit=unit)
        """,
        body="""
            while federate.request_time(helics.HELICS_TIME_MAXTIME) < helics.HELICS_TIME_MAXTIME:
                for row, (_, _, how, value) in enumerate(rows):
                    getattr(helics, 'helicsPublicationPublish' + how)(out(2 * row), value)
        """,
    )
    horses = script(
        "roof",
        "pv",
        ["b5"],
        before="config['publications'][0]['unit'] = 'hp'",
        body="out(0).publish(2.0); federate.request_time(helics.HELICS_TIME_MAXTIME)",
    )
    result, warnings = among(agents, horses)
    np.testing.assert_allclose(result.reactive[buses][1:], -1.5)
    np.testing.assert_allclose(result.active["b5"], 1.4914, atol=1e-4)
    assert warnings == []


@slow
def test_text_that_is_not_one_number_is_refused(among, script):
    text = script(
        "mine",
        "load",
        ["b5"],
        before="config['publications'][0]['type'] = 'string'",
        body="out(0).publish('1,5')",
    )
    with pytest.raises(voltfed.VoltfedError, match="from 'mine' at 0 s: '1,5' is not a number"):
        among(text)


PLANT = """
    for step in range(4):
        if step or {first}:
            federate.request_time(2 * step + config['offset'])
        out(0).publish([100 + watts / 1e4 for watts in read('grid/p').vector])
        out(1).publish(3000.0)
    federate.request_time(end_s + config['offset'])
"""
IN_OTHER_UNITS = """
config['subscriptions'][0]['unit'] = config['publications'][1]['unit'] = 'W'
config['publications'][0]['unit'] = '%'
"""


def test_a_plant_without_an_offset_answers_its_own_step_in_its_own_units(among, script):
    plant = script(
        "mine", "plant", before=IN_OTHER_UNITS + "config['offset'] = 0", body=PLANT.format(first=False)
    )
    agent = script("cutter", "agents", ["b5"], body=UNTIL_THE_END + "out(1).publish(federate.current_time)")
    result, warnings = among(plant, agent)
    assert result.active["b5"].nunique() > 2
    np.testing.assert_allclose(result.voltages, 1 + result.active / 1000)
    assert result.totals.losses_kw.tolist() == [3] * 4
    assert warnings == []


@slow
@pytest.mark.parametrize("offset", ["0", "2e-7"])
def test_a_plant_that_answers_before_it_is_asked_is_refused(among, script, offset):
    before = f"{IN_OTHER_UNITS}config['offset'] = {offset}"
    plant = script(
        "mine",
        "plant",
        before=before,
        body=PLANT.format(first=False).replace("read('grid/p').vector", "[0] * 11"),
    )
    with pytest.raises(voltfed.VoltfedError, match=r"'mine' did not .* out of step.* offset"):
        among(plant, script("charger", "load", ["b5"], body="out(0).publish(1.0)"))


TALKS = """
    (site,) = about['agents']
    while (now_s := federate.request_time(helics.HELICS_TIME_MAXTIME)) < end_s:
        if read('grid/voltage/b5').is_updated():
            out(0).publish(1 - read('grid/voltage/b5').double)
            sent_us = round(now_s * 1e6)
            message = dict(version=1, sender='b5', receiver='b4', kind='up', values=[0.1], sent_us=sent_us)
            message['arrival_us'] = sent_us + 200_000
            federate.get_endpoint_by_index(0).send_data(json.dumps(message), 'bus/b4', sent_us / 1e6 + 0.2)
"""


@pytest.mark.parametrize(
    ("side", "endpoint", "delay_s", "latency_s"),
    [
        ("Source", "bus/b5", 0.1, 0.3),
        pytest.param("Destination", "bus/b4", 0.5, 0.7, marks=slow),
        pytest.param("Destination", "bus/b5", 0.1, None, marks=slow),
    ],
)
def test_a_filter_s_delay_counts_or_is_named(among, script, side, endpoint, delay_s, latency_s):
    delay = f"""
        delay = helics.helicsFederateRegisterFilter(federate, helics.HELICS_FILTER_TYPE_DELAY, 'slow')
        helics.helicsFilterSet(delay, 'delay', {delay_s})
        helics.helicsFilterAdd{side}Target(delay, '{endpoint}')
    """
    agent = script("mine", "agents", ["b5"], registering=delay, body=TALKS)
    result, warnings = among(agent, controller__kind="async", network__delay="200ms")
    assert result.summary["latency_max_s"] == (latency_s or 0.2)
    assert any("'mine/slow' acts on messages to 'mine'" in text for text in warnings) == (latency_s is None)


def test_a_message_that_is_due_after_the_end_does_not_stall_the_run(among, script):
    listens = "while federate.request_time(helics.HELICS_TIME_MAXTIME) < 1e9: out(0).publish(0.0)"
    result, _ = among(
        script("mine", "agents", ["b5"], body=listens), controller__kind="async", network__delay="5s"
    )
    assert result.summary["complete"]


def test_a_small_m_is_milli_except_in_mvar():
    assert {parse_unit(text).size for text in ("mV", "mv", "mW", "mVA", "mVAR", "mwatt", "millivolts")} == {
        1e-3
    }
    assert {parse_unit(text).size for text in ("MV", "Mw", "MVA", "MVAR", "mvar", "mVAr")} == {1e6}


@slow
def test_a_wrong_sign_or_a_doubtful_unit_is_named(among, script):
    roof = script(
        "roof", "pv", ["b5"], before="config['publications'][0]['unit'] = 'mw'", body="out(0).publish(-0.008)"
    )
    cutter = script("cutter", "agents", ["b4"], body=UNTIL_THE_END + "out(1).publish(-2.0)")
    result, warnings = among(roof, cutter)
    assert result.active["b5"].tolist() == [0] * 4
    for sentence in (
        "'roof' states the unit 'mw', which may be mega or milli",
        "'roof' published roof/p_available/b5 as -8 kW for 0 s. PV output counts as positive",
        "'cutter' published cutter/curtail_setpoint/b4 as -2 kW for 2 s. Curtailment counts as positive",
    ):
        assert sum(sentence in warning for warning in warnings) == 1, warnings


FOLLOWS_ITS_VOLTAGE = """
    out(0).publish(5 * voltage.double)
    {}
        out(0).publish(5 * voltage.double)
"""


@pytest.mark.parametrize(
    ("before", "loop"),
    [
        ("", UNTIL_THE_END),
        pytest.param(
            "config['uninterruptible'] = True", "for _ in map(federate.request_time, [2, 4, 6]):", marks=slow
        ),
    ],
)
def test_a_source_reads_its_own_voltage_of_the_step_before(among, script, before, loop):
    subscribe = "voltage = federate.register_subscription('grid/voltage/b5')"
    body = FOLLOWS_ITS_VOLTAGE.format(loop)
    result, warnings = among(script("roof", "pv", ["b5"], before, subscribe, body))
    assert result.active["b5"].tolist() == pytest.approx([5, *(5 * result.voltages["b5"][:-1])], abs=1e-12)
    assert warnings == []
