"""Runs a controller that foresees: it may try setpoints on the plant, before each step is solved."""

import numpy as np

from voltfed.arrays import Floats
from voltfed.control.controller import Moment
from voltfed.devices.interface import DISCONNECT, Command
from voltfed.engine.power_system import PowerSystem
from voltfed.errors import VoltfedError, describe


class Foresight:
    def __init__(self, system: PowerSystem) -> None:
        self._system, case = system, system.case
        self._plan, self._stage = case.design.planner(), case.stages[0]
        model = case.problem.model
        self._ders, self._is_controlled = model.der, model.rating_kva > 0
        reserved_kvar = case.ders.reserved_kvar
        self._reserved_kvar = np.zeros(len(model.der)) if reserved_kvar is None else reserved_kvar[model.der]

    def command(self, standing: Command) -> Command:
        """`standing` is what holds without the planner, and so shows which inverters have tripped."""
        system, case, ders = self._system, self._system.case, self._ders
        if system.stage and system.stage is not self._stage:  # What the planner has learnt no longer holds.
            self._plan, self._stage = case.design.planner(), system.stage
        idle = system.output(standing)
        if system.now == 0:  # Regulators find their first taps as in any other run.
            system.own_plant.solve(0, *system.injections(system.demand, idle))
        is_connected = ((standing.curtail_kw != DISCONNECT) & system.in_service)[ders]
        chosen = self._is_controlled & is_connected

        def placed(own: Floats, others: Floats) -> Floats:
            values = others.copy()
            values[ders[chosen]] = own[chosen]
            return values

        def solve(q_kvar: Floats, p_kw: Floats) -> tuple[Floats, Floats]:
            output = idle._replace(q_kvar=placed(q_kvar, idle.q_kvar), p_kw=placed(p_kw, idle.p_kw))
            solution = system.probe(output)
            # A node that is cut off breaks no limit, and nothing moves it.
            mid_band_pu = (case.problem.v_min_pu + case.problem.v_max_pu) / 2
            return np.where(system.supplied, solution.voltage_pu, mid_band_pu), solution.flow

        stated = system.inverters.var_range_kvar(idle.p_kw)
        offer, p_range_kw = system.offer, None
        if len(case.ders.devices):
            absorb_kvar, inject_kvar = np.minimum(stated or [case.ders.rating_kva] * 2, offer.reactive_kvar)
            stated = absorb_kvar, inject_kvar
            p_range_kw = offer.lowest_kw[ders] * is_connected, offer.highest_kw[ders] * is_connected
        var_range_kvar = stated and (stated[0][ders], stated[1][ders])
        rating_kva = case.problem.rating_kva * is_connected
        moment = Moment(idle.p_kw[ders], rating_kva, self._reserved_kvar, solve)
        moment.var_range_kvar, moment.p_range_kw = var_range_kvar, p_range_kw
        try:
            return Command(*map(placed, self._plan(moment), standing))
        except VoltfedError:
            raise
        except Exception as error:
            when = f"{case.scenario.controller.kind} failed at {system.now * case.step_us / 1e6:g} s"
            raise VoltfedError(f"{when}: {describe(error)}") from error
