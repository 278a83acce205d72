import numpy as np
import pytest
from power_grid_model import ComponentType, PowerGridModel

from support import case_of
from voltfed.grid.plants import solver
from voltfed.grid.plants.solver import NO_SOLUTION, Solver

WANTED = {ComponentType.node: ["u_pu", "u_angle", "p"]}


@pytest.fixture(params=[True, False], ids=["balanced", "by phase"])
def problem(request, feeder):
    """What makes a solver, and injections for it."""
    by_phase = {"grid.phases": 3, "controller.kind": "none"}
    grid = (case_of(feeder) if request.param else case_of(feeder, by_phase)).grid
    shape = (4, 2, len(grid.tree)) if request.param else (4, 2, len(grid.tree), 3)
    return lambda: Solver(grid, WANTED, request.param), np.random.default_rng(0).uniform(-2, 4, shape)


def numbers(results):
    return [column.tolist() for column in results[ComponentType.node].values()]


def test_later_solves_skip_the_public_methods_and_give_the_same_bits(problem, monkeypatch):
    make, injections = problem
    expected = [numbers(make().solve(*one)) for one in injections]
    used = make()
    used.solve(*injections[-1])

    monkeypatch.delattr(PowerGridModel, "calculate_power_flow")

    assert [numbers(used.solve(*one)) for one in injections] == expected


@pytest.mark.parametrize(
    "other",
    [lambda model, *_: model.renamed, lambda model, *_: lambda: model.renamed],
    ids=["set-up", "solve"],
)
def test_a_library_with_other_internals_gives_the_same_bits_and_one_warning(problem, monkeypatch, other):
    make, injections = problem
    expected = [numbers(make().solve(*one)) for one in injections]
    monkeypatch.setattr(solver, "solver_in_place", other)

    used = make()

    with pytest.warns(UserWarning, match="power-grid-model.*renamed") as warned:
        assert [numbers(used.solve(*one)) for one in injections] == expected
    assert len(warned) == 1


def test_a_later_solve_that_diverges_raises_and_leaves_no_trace(problem):
    make, injections = problem
    used = make()
    expected = numbers(used.solve(*injections[0]))

    with pytest.raises(NO_SOLUTION):
        used.solve(*-1e4 * np.abs(injections[1]))

    assert numbers(used.solve(*injections[0])) == expected
