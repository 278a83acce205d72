"""Sequential convex programming, with the plant in the loop.

Voltages and flows are linearised about the last setpoints, the convex problem is solved, and the plant says
what came of it, until it agrees. Each step starts from the last one's setpoints, slopes and binding limits.
"""

from dataclasses import replace

import numpy as np

from voltfed.control import Floats, Moment, Problem

from .subproblem import Linear, Subproblem, curtailment_range_kw

_MOST_ROUNDS = 12
_VOLTAGE_TOLERANCE_PU = 2e-6
_FLOW_TOLERANCE = 1e-4
# Slopes change with the voltage. A little off, they still give the limits exactly, and the cost nearly.
_FRESH_WITHIN_PU = 0.004
# Wide central differences are accurate here, and drown the power flow's own tolerance.
_DIFFERENCE_RATINGS = 0.1


class Search:
    def __init__(self, problem: Problem) -> None:
        self._ders = np.flatnonzero(problem.has_der)
        self._subproblem = Subproblem(problem, self._ders)
        count = len(self._ders)
        self._free = np.flatnonzero(
            np.repeat([problem.power != "active", problem.power != "reactive"], count)
        )
        self._nudges = np.tile(_DIFFERENCE_RATINGS * problem.rating_kva[self._ders], 2)
        self._setpoints = np.zeros(2 * count)
        """Each DER's reactive power, and then each one's curtailment."""
        self._slopes: Linear | None = None
        """About the point at which they were taken."""
        self._answered: tuple[Floats, ...] = ()

    def plan(self, moment: Moment) -> tuple[Floats, Floats]:
        count, available_kw = len(self._ders), moment.p_available_kw[self._ders]
        least_kw, most_kw = curtailment_range_kw(moment, self._ders)
        self._setpoints[count:] = np.clip(self._setpoints[count:], least_kw, most_kw)
        voltage_pu, flow = self._solve(moment, self._setpoints)
        offered = (available_kw, least_kw, most_kw, moment.rating_kva, *(moment.var_range_kvar or ()))
        if not (self._answered and all(map(np.array_equal, (*offered, voltage_pu), self._answered))):
            self._answered = (*offered, self._improve(moment, voltage_pu, flow))
        return self._spread(moment, self._setpoints)

    def _improve(self, moment: Moment, voltage_pu: Floats, flow: Floats) -> Floats:
        for _ in range(_MOST_ROUNDS):
            if not self._setpoints.any() and self._subproblem.is_within_limits(voltage_pu, flow):
                break
            if self._slopes is None or self._is_far_from_slopes(voltage_pu):
                self._slopes = self._linearise(moment, voltage_pu, flow)
            linear = replace(self._slopes, setpoints=self._setpoints, voltage_pu=voltage_pu, flow=flow)
            self._setpoints = self._subproblem.solve(linear, moment)
            voltage_pu, flow = self._solve(moment, self._setpoints)
            expected_pu, expected_flow = linear.at(self._setpoints)
            if (
                np.abs(voltage_pu - expected_pu).max() < _VOLTAGE_TOLERANCE_PU
                and np.abs(flow - expected_flow).max(initial=0.0) < _FLOW_TOLERANCE
            ):
                break
        return voltage_pu

    def _is_far_from_slopes(self, voltage_pu: Floats) -> bool:
        assert self._slopes is not None
        return bool(np.abs(voltage_pu - self._slopes.voltage_pu).max() > _FRESH_WITHIN_PU)

    def _linearise(self, moment: Moment, voltage_pu: Floats, flow: Floats) -> Linear:
        voltage_slope, flow_slope = (
            np.zeros((len(rows), len(self._setpoints))) for rows in (voltage_pu, flow)
        )
        for column in self._free.tolist():
            nudge = np.zeros(len(self._setpoints))
            nudge[column] = self._nudges[column]
            above, below = (self._solve(moment, self._setpoints + sign * nudge) for sign in (1, -1))
            voltage_slope[:, column] = (above[0] - below[0]) / (2 * nudge[column])
            flow_slope[:, column] = (above[1] - below[1]) / (2 * nudge[column])
        return Linear(self._setpoints, voltage_pu, flow, voltage_slope, flow_slope)

    def _solve(self, moment: Moment, setpoints: Floats) -> tuple[Floats, Floats]:
        q_kvar, curtail_kw = self._spread(moment, setpoints)
        voltage_pu, flow = moment.solve(q_kvar, moment.p_available_kw - curtail_kw)
        return voltage_pu, flow if self._subproblem.max_loading else flow[:0]

    def _spread(self, moment: Moment, setpoints: Floats) -> tuple[Floats, Floats]:
        q_kvar, curtail_kw = np.zeros((2, len(moment.p_available_kw)))
        q_kvar[self._ders], curtail_kw[self._ders] = setpoints.reshape(2, -1)
        return q_kvar, curtail_kw
