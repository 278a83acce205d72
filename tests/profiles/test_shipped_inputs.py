"""The shipped scenarios hold what their comments say."""

import pytest

import voltfed
from voltfed.grid.reading import load_grid
from voltfed.profiles import load_profiles
from voltfed.profiles.ders import load_ders
from voltfed.scenario.files import load_scenario


def test_paper_has_about_2000_kwh_of_pv_on_95_buses():
    paper = load_scenario("paper")
    grid = load_grid(paper.grid)
    ders = load_ders(paper.ders, grid, paper.seed)
    profiles = load_profiles(paper.profiles, paper.time, grid, ders, paper.seed)
    assert (len(grid.tree), grid.tree.depth.max(), (ders.pv_kw >= 3).sum()) == (96, 37, 95)
    assert sum(profiles.at(step).pv_kw.sum() for step in range(7200)) / 1800 == pytest.approx(2000, rel=0.02)


def test_default_is_over_the_limit_throughout_without_control():
    result = voltfed.run("default", overrides={"controller.kind": "none"})
    assert result.voltages.max(axis=1).min() > 1.06
