"""The grid's own profiles, synthetic variation, and playback."""

import tracemalloc
from datetime import datetime

import numpy as np
import pytest
from profiles.inputs import play, street, units

from voltfed.errors import InputError
from voltfed.grid.model import Shapes
from voltfed.grid.tree import Tree
from voltfed.profiles import load_profiles
from voltfed.profiles.ders import load_ders
from voltfed.profiles.series import DAY_US, clock_us
from voltfed.scenario.profiles import DerSettings, ProfileSettings
from voltfed.scenario.timing import TimeSettings

VARIED = {"clouds_per_hour": 6, "load_variation": 0.5, "resolution": "6s", "step": "2s"}


def with_profiles():
    """PV1 is the day of 2016 in thousandths; PV2 and the wind are constant."""
    days = np.arange(366)
    values = np.column_stack([np.ones(366), days / 1000, np.full(366, 0.5), np.full(366, 0.9)])
    shapes = Shapes(("constant", "PV1", "PV2", "WP1"), clock_us(datetime(2016, 1, 1)) + days * DAY_US, values)
    return street(shapes=shapes, generators=units([1, 1, 2], [10, 20, 50], shape=[1, 2, 3]))


def test_a_grid_without_profiles_keeps_its_powers():
    demand, notes = play(load_scale=2, pv_scale=0.5)
    assert demand[:, 2].tolist() == [[0, 4, 8, 0], [0, 1, 2, 0], [0, 5, 2.5, 0]]
    assert not notes


def test_each_generator_follows_its_own_profile_on_the_same_date_of_any_year():
    for year in (2016, 2023):
        demand, notes = play(with_profiles(), start=f"{year}-03-01T12:00")
        assert demand[2, 0] == pytest.approx([0, 10 * 0.0605 + 20 * 0.5, 45, 0])
        assert ("same date in 2016" in notes) == (year != 2016)


def test_added_pv_follows_the_named_or_the_most_used_pv_profile():
    added = {"ders": DerSettings(pv_kw=(4, 4)), "start": "2016-01-11T00:00"}
    assert play(with_profiles(), **added)[0][2, 0, 3] == pytest.approx(2)
    assert play(with_profiles(), pv_profile="PV1", **added)[0][2, 0, 3] == pytest.approx(0.04)
    with pytest.raises(InputError, match=r"profiles.pv_profile.*'PV9'.*'PV1', 'PV2'"):
        play(with_profiles(), pv_profile="PV9")


def test_values_depend_on_the_clock_and_the_seed_only(monkeypatch):
    whole, _ = play(duration="1h", **VARIED)
    assert not np.array_equal(play(duration="1h", seed=1, **VARIED)[0], whole)
    monkeypatch.setattr("voltfed.profiles.playback.BLOCK_VALUES", 28)
    np.testing.assert_array_equal(play(start="2016-06-21T10:30:02", **VARIED)[0], whole[:, 901:991])
    np.testing.assert_array_equal(
        play(start="2016-06-21T10:30", static=True, **VARIED)[0], whole[:, [900] * 90]
    )


def test_variation_keeps_the_mean_load_and_gives_the_stated_clouds():
    demand, _ = play(duration="4d", **VARIED | {"step": "12s"})
    assert demand[0].mean(axis=0) == pytest.approx([0, 2, 4, 0], rel=0.05)
    assert abs(np.corrcoef(demand[0, :, 1], demand[0, :, 2])[0, 1]) < 0.05
    sun = demand[2, :, 1] / 10
    assert 0.44 < sun.min() < sun.max() < 1.01
    assert (np.diff((sun < 0.9).astype(int)) == 1).sum() / 96 == pytest.approx(6, rel=0.15)


def test_a_year_on_ten_thousand_buses_takes_a_few_megabytes():
    ones = np.ones(10_000)
    tree = Tree(np.append(-1, np.zeros(9_999, np.intp)), ones * 1e-6, ones * 1e-6)
    grid = street(tree=tree, rated_kv=ones * 0.4)
    ders = load_ders(DerSettings(pv_kw=(1, 2)), grid, 0)
    tracemalloc.start()
    profiles = load_profiles(
        ProfileSettings(load_variation=0.5), TimeSettings(duration="365d"), grid, ders, 0
    )
    totals = {profiles.at(step).pv_kw.sum() for step in range(0, 15_000_000, 100_000)}
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert totals == {ders.pv_kw.sum()}
    assert peak_bytes < 5e6
