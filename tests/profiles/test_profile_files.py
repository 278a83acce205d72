"""Profile tables: every form gives what its clean form gives, or a message with the key that settles it."""

from contextlib import suppress
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from profiles.inputs import play, write

from voltfed.errors import InputError

SHARES = [0.5, 0.25, 0.75]
PV_KW = np.outer(SHARES, [0, 10, 5, 0])


def rows(header, form, values=SHARES):
    """A table with a row for each of three minutes `m`; `s` is the same in seconds."""
    lines = [
        form.format(m=m, s=60 * m, v=v, de=str(v).replace(".", ","), k=v * 1000) for m, v in enumerate(values)
    ]
    return "\n".join([header, *lines, ""])


CLEAN = rows("time,pv", "2016-06-21 10:0{m}:00,{v}")
WIDE = "time,North,Süd\n10:00,5,2.5\n10:01,2.5,1.25\n10:02,7.5,3.75\n"
LONG = "time,bus,p_kw\n10:00,North,5\n10:00,Süd,2.5\n10:01,north,2.5\n"
LONG += "10:01,Süd,1.25\n10:02,Süd,3.75\n10:02,North,7.5\n"
FORMS = {
    "clean": (CLEAN, {}),
    "UTF-16 with CRLF": (CLEAN.replace("\n", "\r\n").encode("utf-16"), {}),
    "German": (rows("Dach\n\nZeit;Erzeugung", "21.06.2016 10:0{m};{de}").encode("cp1252"), {}),
    "date and time": (rows("Date,Time,PV", "06/21/2016,10:0{m} AM,{v}"), {}),
    "time of day": (rows("clock,pv", "10:0{m},{v}"), {}),
    "stated order": (
        rows("time,pv", "06/07/2016 10:0{m},{v}"),
        {"date_order": "mdy", "start": "2016-06-07T10:00"},
    ),
    "offset": (rows("time,pv", "2016-06-21T10:0{m}:00+02:00,{v}"), {}),
    "UTC to zone": (rows("time,pv", "2016-06-21T08:0{m}Z,{v}"), {"timezone": "Europe/Berlin"}),
    "UTC to start": (rows("time,pv", "2016-06-21T08:0{m}Z,{v}"), {"start": "2016-06-21T10:00+02:00"}),
    "digits": (rows("time,pv", "20160621100{m},{v}"), {}),
    "seconds": (rows("time [s],pv", "{s},{v}"), {}),
    "minutes": (rows("t_min,pv", "{m},{v}"), {}),
    "seconds of the day": ("seconds,pv\n35940,0\n36000,0.5\n36060,0.25\n36120,0.75\n", {}),
    "Unix time": ("timestamp,pv\n1466503200,0.5\n1466503260,0.25\n1466503320,0.75\n", {}),
    "day numbers": ("time,pv\n42542.416667,0.5\n42542.417361,0.25\n42542.418056,0.75\n", {}),
    "no header": (rows("", "{s},{v}"), {}),
    "bare": (rows("", "{de}"), {"pv_interval": "1min"}),
    "bare day": ("0\n" * 600 + rows("", "{v}") + "0\n" * 837, {"pv_interval": "1min"}),
    "row numbers": (rows(",pv", "{m},{v}"), {"pv_interval": "1min"}),
    "moved": (rows("time,pv", "2020-01-01 00:0{m},{v}"), {"pv_start": "2016-06-21T10:00"}),
    "newest first": ("time,pv\n10:02,0.75\n10:01,0.25\n10:01,0.25\n10:00,0.5\n", {}),
    "faults elsewhere": (CLEAN + "2016-06-21 10:03,\n2016-06-21 10:04,1\n2016-06-21 10:04,0\n", {}),
    "chosen column": (rows("time,ok,Sun", "10:0{m},yes,{v}"), {"pv_column": "sun"}),
    "remarks": (rows("time,pv,remark", "10:0{m},{v},fine"), {}),
    "decomposed accent": (WIDE.replace("ü", "u\u0308"), {"pv_unit": "kW"}),
    "irradiance": (rows("time,GHI (W/m²)", "10:0{m},{k}"), {}),
    "one system": (rows("time,ac", "10:0{m},{k}"), {"pv_unit": "w", "pv_peak_kw": 1}),
    "percent": (rows("time,pv", "10:0{m},{v}", [50, 25, 75]), {"pv_unit": "%"}),
    "share per bus": (rows("time,Süd,North", "10:0{m},{v},{v}"), {}),
    "power per bus": (WIDE, {"pv_unit": "kW"}),
    "units in the header": (WIDE.replace("North", "north [kW]").replace("Süd", "Süd [kW]"), {}),
    "long": (LONG, {}),
}


@pytest.mark.parametrize(("content", "keys"), FORMS.values(), ids=FORMS)
def test_forms(tmp_path, content, keys):
    np.testing.assert_allclose(play(pv=write(tmp_path, content), **keys)[0][2], PV_KW)


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Nothing but a remark"])
    sheet = book.create_sheet("Data")
    for row in (["Roof"], [], ["Date", "Time", "pv"]):
        sheet.append(row)
    for minute, share in enumerate(SHARES):
        sheet.append([datetime(2016, 6, 21), time(10, minute), share])
    book.save(path := tmp_path / "pv.xlsx")
    np.testing.assert_allclose(
        play(
            pv=path,
        )[0][2],
        PV_KW,
    )
    np.testing.assert_allclose(play(pv=path, pv_sheet="data")[0][2], PV_KW)
    with pytest.raises(InputError, match=r"profiles.pv_sheet.*'Data'"):
        play(pv=path, pv_sheet="Dta")


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_parquet(tmp_path, zone):
    index = pd.date_range("2016-06-21 10:00", periods=3, freq="min", tz=zone)
    pd.DataFrame({"pv": SHARES}, index).to_parquet(path := tmp_path / "pv.parquet")
    np.testing.assert_allclose(play(pv=path)[0][2], PV_KW)


AUTUMN = "time,pv\n" + "".join(f"2016-10-30 0{hour}:00,0.{i}\n" for i, hour in enumerate([1, 2, 2, 3]))
SPRING = "time,pv\n" + "".join(f"2016-03-27 0{hour}:00,0.{i}\n" for i, hour in enumerate([0, 1, 3, 4]))
HOURS = {"duration": "4h", "step": "1h"}
GAP = "time,pv\n09:58,0\n09:59,0\n10:00,0.5\n10:01,\n10:02,0.7\n"
REFUSED = {
    "day or month": (rows("time,pv", "06/07/2016 10:0{m},{v}"), {}, "profiles.date_order"),
    "repeated hour": (AUTUMN, {"start": "2016-10-30T01:00", **HOURS}, "lines 3 and 4.*profiles.timezone"),
    "skipped hour": (SPRING, {"start": "2016-03-27T00:00", **HOURS}, "gap of 2h.*profiles.timezone"),
    "gap": (GAP, {}, 'gap of 2min after 2016-06-21T10:00:00 .line 4.*profiles.max_gap = "2min"'),
    "begins late": (CLEAN, {"start": "2016-06-21T09:59"}, "runs from 2016-06-21T10:00:00.*time.start"),
    "ends early": (CLEAN, {"duration": "5min"}, "needs .* to 2016-06-21T10:04:00.*time.duration"),
    "no times": (rows("", "{v}"), {}, "profiles.pv_interval"),
    "no values": (rows("time", "10:0{m}"), {}, "no values"),
    "unknown bus": (WIDE.replace("Süd", "Sued"), {}, "no bus 'Sued'"),
    "unknown bus in a long table": (LONG + "10:02,West,1\n", {}, "line 8.*no bus 'West'"),
    "DER without output": (rows("time,North", "10:0{m},{v}"), {}, "no PV output for the DERs at 'Süd'"),
    "which column": (rows("time,a,b", "10:0{m},{v},{v}"), {}, "'a', 'b'.*profiles.pv_column"),
    "column twice": (rows("time,North,North", "10:0{m},{v},{v}"), {}, "two columns named 'North'"),
    "thousand-fold": (rows("time,pv", "10:0{m},{k}"), {}, "500 times.*profiles.pv_unit"),
    "watts per bus": (rows("time,North,Süd", "10:0{m},{k},{k}"), {"pv_unit": "kW"}, "profiles.pv_unit"),
    "error code": (CLEAN.replace("0.25", "-7999"), {}, "10:01:00 is -7999"),
    "mixed units": (rows("time,North [W],Süd [kW]", "10:0{m},{v},{v}"), {}, "different units"),
    "unknown unit": (rows("time,pv [A]", "10:0{m},{v}"), {}, "'A'.*profiles.pv_unit"),
    "some offsets": (CLEAN.replace(":01:00", ":01:00Z"), {}, "profiles.timezone"),
}


@pytest.mark.parametrize(("content", "keys", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals(tmp_path, content, keys, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        play(pv=write(tmp_path, content), **keys)


@pytest.mark.parametrize(("content", "start"), [(AUTUMN, "2016-10-30T01:00"), (SPRING, "2016-03-27T00:00")])
def test_a_zone_settles_daylight_saving(tmp_path, content, start):
    demand, _ = play(pv=write(tmp_path, content), start=start, timezone="Europe/Berlin", **HOURS)
    assert demand[2, :, 1] == pytest.approx([0, 1, 2, 3])


def test_an_allowed_gap_is_bridged_and_noted(tmp_path):
    demand, notes = play(pv=write(tmp_path, GAP), max_gap="2min")
    assert demand[2, :, 1] == pytest.approx([5, 6, 7])
    assert "gaps of up to 2min" in notes


def test_raster_night_readings_and_the_last_interval(tmp_path):
    path = write(tmp_path, "time,pv\n10:00,-0.004\n10:01,0.6\n")
    demand, _ = play(pv=path, duration="2min", step="10s", resolution="20s")
    assert demand[2, :, 1] == pytest.approx([0, 0, 2, 2, 4, 4] + [6] * 6)


@pytest.mark.parametrize(
    ("content", "keys", "load_kw"),
    [
        (rows("time,7,North,North bay", "10:0{m},3,1,-2"), {}, [0, -1, 0, 3]),
        (rows("time,house", "10:0{m},1500"), {"load_unit": "W"}, [0, 1.5, 1.5, 0]),
        (rows("time,house", "10:0{m},0.002"), {"load_unit": "MW", "load_scale": 2}, [0, 4, 4, 0]),
        (rows("time,meter_wh", "10:0{m},50"), {}, [0, 3, 3, 0]),
        (rows("time,shape", "10:0{m},0.5"), {"load_unit": "p.u."}, [0, 1, 2, 0]),
        (rows("bus,p", "7,1\nSüd,2"), {"load_interval": "1min"}, [0, 0, 2, 1]),
    ],
)
def test_loads(tmp_path, content, keys, load_kw):
    demand, _ = play(load=write(tmp_path, content), load_power_factor=0.8, **keys)
    np.testing.assert_allclose(demand[:2, 1], np.outer([1, 0.75], load_kw))


@pytest.mark.parametrize(
    ("values", "found"), [([500] * 3, "average 500 kW"), ([1, -400, 1], "reaches 400 kW")]
)
def test_loads_that_the_grid_cannot_carry(tmp_path, values, found):
    with pytest.raises(InputError, match=f"{found}.*profiles.load_unit"):
        play(load=write(tmp_path, rows("time,North", "10:0{m},{v}", values)))


CELLS = st.sampled_from(
    ["", "0", "1", "60", "0.5", "-1", "1e300", "10:00", "10:01", "2016-06-21", "North", "x"]
)


@settings(max_examples=150)
@given(
    header=st.lists(st.sampled_from(["time", "bus", "North", "pv", "p [Wh]", ""]), min_size=1, max_size=3),
    cells=st.lists(st.lists(CELLS, min_size=3, max_size=3), min_size=1, max_size=3),
    kind=st.sampled_from(["pv", "load"]),
    interval=st.sampled_from([None, "1min"]),
)
def test_any_table_gives_finite_power_or_an_input_error(tmp_path, header, cells, kind, interval):
    path = write(tmp_path, "\n".join(",".join(row[: len(header)]) for row in [header, *cells]))
    with suppress(InputError):
        assert np.isfinite(play(static=True, **{kind: path, f"{kind}_interval": interval})[0]).all()


@pytest.mark.parametrize(
    ("name", "column", "unit", "start", "read"),
    [
        ("midc_20181014.txt", "Global PSP", "W/m2", "2018-10-14T12:00", lambda t: t.iloc[720, 2] / 1000),
        (
            "serf_east_1min_ac_power.csv",
            None,
            "W",
            "2022-03-18T12:00",
            lambda t: t.iloc[447, 1] / t.iloc[:, 1].max(),
        ),
        (
            "cams_radiation_1min_verbose.csv",
            "GHI",
            "Wh/m2",
            "2020-06-01T12:00",
            lambda t: t.iloc[0, 6] * 0.06,
        ),
    ],
)
def test_published_pv_files(shared, name, column, unit, start, read):
    path = shared / "samples" / name
    table = pd.read_csv(path, **({"sep": ";", "comment": "#", "header": None} if "cams" in name else {}))
    demand, _ = play(pv=path, pv_column=column, pv_unit=unit, start=start, duration="4min", step="2s")
    assert demand[2, 0, 1] == pytest.approx(10 * read(table))


def test_published_load_file(shared):
    path = shared / "samples" / "load_profile_1.txt"
    demand, _ = play(load=path, load_interval="1min", duration="4h")
    np.testing.assert_allclose(demand[0, :, 1], np.loadtxt(path)[600:840])
