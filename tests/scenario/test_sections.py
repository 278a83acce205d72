import pytest
from pydantic import ValidationError

from voltfed.scenario.grid import GridSettings
from voltfed.scenario.profiles import DerSettings, ProfileSettings
from voltfed.scenario.timing import TimeSettings


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (TimeSettings, {"step": "999us"}, "at least 1ms"),
        (TimeSettings, {"step": "1ms", "duration": "1d"}, "86,400,000 steps; the limit is 20,000,000"),
        (TimeSettings, {"start": "9999-12-31T23:59"}, "between the years"),
        (GridSettings, {}, "exactly one"),
        (GridSettings, {"simbench": "x", "file": "y"}, "exactly one"),
        (GridSettings, {"simbench": "x", "v_min": 1.05}, "must be below"),
        (GridSettings, {"simbench": "x", "slack_pu": 400}, "slack_pu"),
        (DerSettings, {"file": "x", "pv_kw": [1, 2]}, "not both"),
        (DerSettings, {"pv_kw": [2, 1]}, "lower size first"),
        (DerSettings, {"code_page": "zip"}, "code page such as"),
        (ProfileSettings, {"load": "x", "load_unit": "W/m2"}, "one of kW, W"),
        (ProfileSettings, {"pv_interval": "1s"}, "profiles.pv_interval describes profiles.pv"),
        (ProfileSettings, {"timezone": "Berlin"}, "time zone such as"),
    ],
)
def test_refusals(section, keys, message):
    with pytest.raises(ValidationError, match=message):
        section.model_validate(keys)


def test_a_year_at_two_seconds_is_within_the_limit():
    assert TimeSettings(duration="366d").steps == 366 * 43_200
