import numpy as np
import pytest

from support import case_of


@pytest.mark.parametrize("weather", ["synthetic", "table"])
def test_each_der_sees_the_same_weather_as_much_later_as_it_is_further(feeder, tmp_path, weather):
    options = {"time.start": "2016-05-13T10:00:00", "time.duration": "10min", "profiles.clouds_per_hour": 15}
    if weather == "table":
        rows = (f"2016-05-13 10:{minute:02}:00,{0.3 + 0.3 * (minute % 3)}\n" for minute in range(12))
        (tmp_path / "sun.csv").write_text("time,pv\n" + "".join(rows))
        options |= {"profiles.pv": tmp_path / "sun.csv", "profiles.clouds_per_hour": 0}
    cases = [case_of(feeder, options | more) for more in ({}, {"profiles.cloud_crossing": "60s"})]
    at_once, crossing = (
        np.array([profiles.at(step).pv_kw for step in range(300)])
        for profiles in [case.load_profiles() for case in cases]
    )
    assert np.abs(crossing - at_once).max() > 1
    # The furthest bus is five branches away, so each branch takes 12 s, which is six steps.
    for der, hops in enumerate(cases[0].grid.tree.depth[cases[0].ders.bus]):
        np.testing.assert_array_equal(crossing[6 * hops :, der], at_once[: 300 - 6 * hops, der])
