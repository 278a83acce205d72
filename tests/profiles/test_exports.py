"""Synthetic files in the styles of meters and inverter portals give what the clean file gives."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from profiles.inputs import play, write

from voltfed.errors import InputError

MORNING = datetime(2016, 6, 21, 6)
QUARTER = timedelta(minutes=15)
KW = 1 + np.arange(41) % 5 / 5
SUN = np.sin(np.pi * (np.arange(41) / 4 + 1) / 16)
HOUR = {"duration": "1h", "step": "15min"}
BERLIN = {"timezone": "Europe/Berlin"}


def export(header, values, form="{t:%Y-%m-%d %H:%M},{v}", first=MORNING, below=""):
    """A row every quarter of an hour, from `t` to `e`. `de` is the value `v` with a decimal comma."""
    lines = (
        form.format(t=first + i * QUARTER, e=first + (i + 1) * QUARTER, v=v, de=str(v).replace(".", ","))
        for i, v in enumerate(np.round(values, 6).tolist())
    )
    return "\n".join([header, *lines, below])


def total(kw, first=0.0):
    return first + np.r_[0, np.cumsum(kw / 4)]


def load_kw(folder, content, **keys):
    demand, notes = play(load=write(folder, content), **HOUR | keys)
    return demand[0, :, 1], notes


ENERGY_TITLES = [
    *("Usage (in kWh)", "Usage in kWh", "kWh", "kWh_del", "EnergyKWh", "KWH/hh (per half hour)"),
    *("Consumption (kilowatt-hours)", "Verbrauch in Kilowattstunden", "Verbruik kilowattuur"),
    *("Consommation (en kilowattheures)", "Consumo en kilovatios hora", "Consumo (chilowattora)"),
    *("Consumo em quilowatt-hora", "Förbrukning i kilowattimmar", "Forbrug i kilowatt-timer"),
    *("Kulutus kilowattitunteina", "Zużycie w kilowatogodzinach", "Zużycie w kWh", "Wert [kWh/15min]"),
    *(
        "Energie / kW·h",
        "Total consumption [kWh]",
        "Bezug 1.8.0 (kWh)",
        "Usage kWh (import)",
        "Usage In K Wh",
    ),
]
POWER_TITLES = ["Power in watts", "Leistung (Watt)", "Moc w watach", "Potencia (vatios)", "powerW", "W avg"]


@pytest.mark.parametrize(
    ("title", "values"),
    [
        *[(title, KW / 4) for title in ENERGY_TITLES],
        *[(title, KW * 1000) for title in POWER_TITLES],
        ("Wattstunden", KW * 250),
        ("Forbruk (kWh/h)", KW),
        ("Load in megawatts", KW / 1000),
    ],
)
def test_units_in_words(tmp_path, title, values):
    kw, notes = load_kw(tmp_path, export(f"Date,{title}", values))
    assert kw == pytest.approx(KW[16:20])
    assert "is assumed" not in notes


GERMAN = "{t:%d.%m.%Y %H:%M};{de}"
LOADS = {
    "row of units": export("Datum;Bezug\n[dd.MM.yyyy HH:mm];[kWh]", KW / 4, GERMAN),
    "kind of channel": export(";SN 21\n;Ertrag\n;Counter\ndd.MM.yyyy HH:mm;kWh", total(KW, 900), GERMAN),
    "unit column": export(
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        KW / 4,
        "Electric usage,{t:%Y-%m-%d},{t:%H:%M},{e:%H:%M},{v},kWh,0.07",
    ),
    "unit in a row's kind, and end times": export(
        "MPRN,Read Value,Read Type,Read Date and End Time", KW, "1003,{v},Import (kW),{e:%d-%m-%Y %H:%M}"
    ),
    "end before start": export("End,Start,kWh", KW / 4, "{e},{t},{v}"),
    "from and to": export("Datum;Zeit;kWh", KW / 4, "{t:%d.%m.%Y};{t:%H:%M}-{e:%H:%M};{de}"),
    "unit in the cells": export("time,usage", KW / 4, "{t},{v} kWh"),
    "unit by row": export("time,p,unit", KW, "{t},{v},kW").replace("1.2,kW", "1200,W"),
    "unit above": export("Zähler;17\nEinheit;kWh\nAnschluss max. in kW;30\n\nZeit;Wert", KW / 4, GERMAN),
    "unit below": export("time,usage", KW / 4, below="\nusage: energy in kWh"),
    "details of the meter above": export(
        "PRM;Debut;Unite\n123;21/06/2016;W\nHorodate;Valeur", KW * 1000, GERMAN
    ),
    "labelled row of units": export("time,North,Süd\nUnit,kWh,kWh", KW / 4, "{t},{v},{v}"),
    "dotted clock": export("Aika;kWh", KW / 4, "{t:%d.%m.%Y %H.%M};{de}"),
    "times as formulas": export("Zeit;kWh", KW / 4, '="{t:%R}";{de}'),
    "daily totals": export("time,kW", KW, below="\nday,kWh\n2016-06-21,14\nExported on\n2016-06-22 09:00"),
    "legend": export("time,p_kw", KW, below="\np_kw: mean power, as drawn, per interval\nBy the portal"),
    "legend with semicolons": export("time,p_kw", KW, below="E; estimated\nM; measured"),
    "long legend": export("time,p_kw", KW[15:21], first=MORNING + 15 * QUARTER, below="See the terms\n" * 15),
    "totals": export("Zeit;kWh", KW / 4, GERMAN, below="Summe;14,25\nMaximum;0,45\n1) Ersatzwert"),
    "total without a label": export("time,kWh", KW / 4, below=",14.25"),
    "total of a date": export("date,time,kWh", KW / 4, "{t:%F,%R},{v}", below="2016-06-21,Total,14.25"),
    "total of seconds": export("seconds,kW", [], below="0,1.2\n900,1.4\n1800,1.6\n2700,1.8\nTotal,6"),
    "counter": export("Zeit;Zählerstand (kWh)", total(KW, 8412), GERMAN),
    "counter from zero": export("time,Import [Wh]", total(KW) * 1000),
    "counter without a name": export("time,kWh", total(KW, 8412)[12:24], first=MORNING + 12 * QUARTER),
    "counter that rolls over": export("time,Index [kWh]", total(KW, 99_994) % 100_000),
    "counter with a dropout": export("time,Index [kWh]", total(KW, 8412) * (np.arange(42) != 5)),
    "long table of counters": export("time,bus,Reading [kWh]", total(KW, 70), "{t},North,{v}\n{t},Süd,5"),
    "wide table with words": export("time,North in kWh,Süd kWh", KW / 4, "{t},{v},{v}"),
}


@pytest.mark.parametrize("content", LOADS.values(), ids=LOADS)
def test_load_exports(tmp_path, content):
    assert load_kw(tmp_path, content)[0] == pytest.approx(KW[16:20])


def test_a_workbook_with_a_preamble_units_and_a_total(tmp_path):
    book = openpyxl.Workbook()
    rows = [[MORNING + (i - 8) * QUARTER, reading] for i, reading in enumerate(total(KW, 8412))]
    for row in (["Tijdzone", "UTC"], [], ["Tijd", "Meterstand"], [None, "kWh"], *rows, ["Totaal", 14.25]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    assert load_kw(tmp_path, content.getvalue(), **BERLIN)[0] == pytest.approx(KW[16:20])


@pytest.mark.parametrize(
    ("header", "cell", "offset_h"),
    [
        *[(title, "", 0) for title in ("time(UTC)", "timestamp_utc", "Time GMT", "Time zone: UTC\ntime")],
        *[(title, "", 1) for title in ("Zeit (GMT+1)", "time [UTC+01:00]", "# All times in UTC+1\ntime")],
        *[(title, "", 2) for title in ("Zeit MESZ", "MTU (CET/CEST)", "time (UTC+01:00) Amsterdam")],
        ("Exported 2016-07-01 08:00 UTC\ntime", "", 2),
        ("Time zone: UTC\nlocal time", "", 2),
        ("Zeitzone: Europe/Helsinki\nZeit", "", 3),
        ("MST", "", -7),
        ("HourUTC", "", 0),
        ("Meter export, all times in UTC\ntime", "", 0),
        ("UTC offset: +03:00\ntime", "", 3),
        ("time (Eastern Time)", "", -4),
        ("time", " EEST", 3),
        ("time,zone", ",UTC", 0),
        ("time,tz", ",-05:00", -5),
    ],
)
def test_zones(tmp_path, header, cell, offset_h):
    first = MORNING + timedelta(hours=offset_h - 2)
    content = export(f"{header},p_kw", KW, "{t}" + cell + ",{v}", first)
    assert load_kw(tmp_path, content, **BERLIN)[0] == pytest.approx(KW[16:20])


@pytest.mark.parametrize(("hours", "kw"), [([0, 1, 2, 3, 4, 5], 3), ([0, 1, 3, 4, 5], 4)])
def test_the_night_that_summer_time_begins_shows_what_cet_means(tmp_path, hours, kw):
    content = "time (CET),kW\n" + "".join(f"2016-03-27 0{hour}:00,{hour}\n" for hour in hours)
    assert load_kw(tmp_path, content, start="2016-03-27T04:00", **BERLIN)[0][0] == kw


def test_a_column_of_zones_settles_the_repeated_hour(tmp_path):
    content = "time,zone,kW\n01:00,CEST,1\n02:00,CEST,2\n02:00,CET,3\n03:00,CET,4\n"
    keys = {"start": "2016-10-30T01:00", "duration": "4h", "step": "1h"}
    assert load_kw(tmp_path, content, **keys)[0] == pytest.approx([1, 2, 3, 4])


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([5, 10, 15, 30, 60]), st.integers(3, 9)), min_size=1, max_size=4))
def test_a_steady_load_stays_steady_however_the_interval_changes(tmp_path, runs):
    minutes = np.repeat(*zip(*runs, strict=True)).tolist()
    starts = [MORNING + timedelta(minutes=sum(minutes[:i])) for i in range(len(minutes))]
    csv.writer(text := io.StringIO()).writerows([("time", "Wh"), *zip(starts, minutes, strict=True)])
    kw, _ = load_kw(tmp_path, text.getvalue(), start=MORNING, duration=f"{sum(minutes)}min", step="5min")
    assert kw == pytest.approx(0.06)


@pytest.mark.parametrize("title", ["Total yield [kWh]", "E-Today(kWh)", "Opbrengst kWh"])
@pytest.mark.parametrize("resets", [False, True])
def test_an_inverters_counter_gives_the_sun(tmp_path, title, resets):
    day = np.maximum(np.sin(np.pi * (np.arange(96) / 4 - 5) / 16), 0)
    readings = np.r_[total(5 * day)[:-1], total(5 * day, 0 if resets else total(5 * day)[-1])]
    path = write(tmp_path, export(f"time,{title}", readings, first=datetime(2016, 6, 20)))
    demand, notes = play(pv=path, start="2016-06-20T12:00", duration="24h", step="15min")
    assert demand[2, :, 1] == pytest.approx(10 * np.roll(day, -48), abs=1e-4)
    assert "running total" in notes


@pytest.mark.parametrize("midnight_holds_the_total", [False, True])
def test_a_load_counter_that_restarts_at_midnight(tmp_path, midnight_holds_the_total):
    readings = (
        np.roll(np.arange(192) % 96 + 1, 1) / 4 if midnight_holds_the_total else np.arange(192) % 96 / 4
    )
    content = export("time,kWh", readings, first=datetime(2016, 6, 20))
    assert load_kw(tmp_path, content, start="2016-06-20T23:30")[0] == pytest.approx(1)


def test_the_energies_of_a_clear_morning_are_no_counter(tmp_path):
    demand, notes = play(pv=write(tmp_path, export("time,kWh", SUN[:25] / 4)), pv_peak_kw=1, **HOUR)
    assert demand[2, :, 1] == pytest.approx(10 * SUN[16:20], abs=1e-4)
    assert "profiles.pv_counter" in notes


def test_a_morning_under_a_doubtful_title_is_told_by_its_shape(tmp_path):
    path = write(tmp_path, export("time,Total [kWh]", total(SUN[:24])))
    assert play(pv=path, pv_peak_kw=1, **HOUR)[0][2, :, 1] == pytest.approx(10 * SUN[16:20], abs=1e-4)
    with pytest.raises(InputError, match="pv_counter"):
        play(pv=write(tmp_path, export("time,Total [kWh]", SUN[:25] / 4)), **HOUR)


RISING = export("time,kWh", total(KW)[:24])
MEZ = export("Zeit (MEZ),kW", KW, first=MORNING - 4 * QUARTER)
TWO_UNITS = export("Values in kW\nUnit: kWh\ntime,usage", KW / 4)
FALLING = export("time,Counter [kWh]", total(KW, 8412) - 5 * (np.arange(42) > 17))
CLEAN = export("time,kWh", KW / 4)
REFUSED = {
    "counter or not": (RISING, "profiles.load_counter"),
    "winter time in summer": (MEZ, 'profiles.load_timezone to "Europe/Berlin" or "UTC.01:00"'),
    "a name of several zones": (export("time (IST),kW", KW), "'IST'.*profiles.load_timezone"),
    "unknown zone": (export("Time zone: ship's\ntime,kW", KW), "profiles.load_timezone"),
    "counter without a unit": (export("time,Reading", total(KW)), "profiles.load_unit"),
    "steady counter or steady load": (export("time,1.8.0 [kWh]", KW * 0 + 0.25), "profiles.load_counter"),
    "two units": (TWO_UNITS, "kW and kWh.*profiles.load_unit"),
    "energy without a unit": (export("time,Energy", KW), "profiles.load_unit"),
    "another quantity": (export("time,Blindarbeit (kvarh)", KW), "'kvarh'.*profiles.load_unit"),
    "rows of two quantities": (export("time,p,unit", KW, "{t},{v},kWh\n{t},1,kvarh"), "different units"),
    "counter that falls": (FALLING, "line 20.*profiles.max_gap"),
    "missing row": (CLEAN.replace("2016-06-21 10:15,0.35\n", ""), "gap of 30min"),
    "remark among the data": (CLEAN.replace("2016-06-21 07:15", "Total"), "line 7.*not a time"),
    "last row cut short": (CLEAN + "2016-06-2x 16:15,0.3\n\nTotal,14", "line 43.*not a time"),
    "damaged last value": (CLEAN + "2016-06-21 16:15,oops\n\nTotal,14", "line 43.*not a number"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        load_kw(tmp_path, content, **BERLIN)


@pytest.mark.parametrize(
    ("content", "keys", "kw"),
    [
        (RISING, {"load_counter": True}, KW[16:20]),
        (RISING, {"load_counter": False}, 4 * total(KW)[16:20]),
        (MEZ, {"load_timezone": "UTC+1"}, KW[16:20]),
        (MEZ, {"load_timezone": "Europe/Berlin"}, KW[20:24]),
        (TWO_UNITS, {"load_unit": "kWh"}, KW[16:20]),
        (FALLING, {"max_gap": "30min"}, KW[16:20]),
    ],
)
def test_the_named_key_settles_it(tmp_path, content, keys, kw):
    assert load_kw(tmp_path, content, **BERLIN, **keys)[0] == pytest.approx(kw)


def test_what_is_assumed_is_noted(tmp_path):
    _, notes = load_kw(tmp_path, export("time,house", KW, below="Total,57"))
    for note in ("kW is assumed", "the zone of time.start", "below the data, from line 43"):
        assert note in notes
