"""Runs a controller that foresees: it is handed the plant itself, before each step is solved."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.control.controller import Moment
from voltfed.engine.case import Case
from voltfed.errors import VoltfedError, describe
from voltfed.grid.inverters import Output
from voltfed.grid.plants.interface import Demand, OwnPlant


class Foresight:
    def __init__(self, case: Case, plant: OwnPlant) -> None:
        self._case, self._plant = case, plant
        self._plan = case.design.planner()
        model = case.problem.model
        self._ders, self._is_controlled = model.der, model.rating_kva > 0
        reserved_kvar = case.ders.reserved_kvar
        self._reserved_kvar = np.zeros(len(model.der)) if reserved_kvar is None else reserved_kvar[model.der]

    def setpoints(self, step: int, demand: Demand, idle: Output) -> tuple[Floats, Floats]:
        """`idle` is what the inverters give without it, which shows those that have tripped."""
        if step == 0:
            self._plant.solve(step, demand, idle)  # Regulators find their first taps as in any other run.
        ders = self._ders
        has_tripped = idle.p_kw[ders] < idle.p_available_kw[ders]
        rating_kva = self._case.problem.rating_kva * ~has_tripped

        def placed(own: Floats, others: Floats) -> Floats:
            values = others.copy()
            values[ders[self._is_controlled]] = own[self._is_controlled]
            return values

        def solve(q_kvar: Floats, p_kw: Floats) -> tuple[Floats, Floats]:
            output = idle._replace(q_kvar=placed(q_kvar, idle.q_kvar), p_kw=placed(p_kw, idle.p_kw))
            solution = self._plant.probe(step, demand, output)
            return solution.voltage_pu, solution.flow

        try:
            q_kvar, curtail_kw = self._plan(Moment(idle.p_kw[ders], rating_kva, self._reserved_kvar, solve))
        except VoltfedError:
            raise
        except Exception as error:
            when = f"{self._case.scenario.controller.kind} failed at {step * self._case.step_us / 1e6:g} s"
            raise VoltfedError(f"{when}: {describe(error)}") from error
        nothing = np.zeros(len(idle.p_kw))
        return placed(q_kvar, nothing), placed(curtail_kw, nothing) + (idle.p_available_kw - idle.p_kw)
