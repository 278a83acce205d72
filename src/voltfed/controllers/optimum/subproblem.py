"""One step's problem with linearised voltages and flows: a second-order cone program, for Clarabel.

    minimise ½Σc(q² + w·curtailed²)   within the voltage limits, |f| ≤ max_loading, and each inverter's disc

Few limits bind, and their rows are dense. So the solver gets only those that bound last time, and then any
that its answer breaks. If they cannot all be met, it minimises the largest excess of voltage first, since
`avv_worst_pu` scores that, then the sum of the largest excesses, and the cost last.
"""

import math
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from voltfed.control import Floats, Moment, Problem

# Rows are in these units, so that the solver's tolerances mean about the same for each.
_VOLTAGE_UNIT_PU = 0.01
_FLOW_UNIT = 0.1
_BROKEN = 1e-5
_NEARLY_BINDING = 1e-2
_MOST_ADDED_AT_ONCE = 4
# Thousands of limits may be broken at once. Beyond these, one is added only if its excess is the largest.
_MOST_SUMMED = 24
# What a unit of excess costs, where the cost is 1 with every inverter at its rating.
_EXCESS_PRICE = 1e1
_WORST_VOLTAGE_PRICE = 1e5
# A node that all DERs together move by less than this is a source's.
_IMMOVABLE_PU = 1e-9


@dataclass(frozen=True, eq=False)
class Linear:
    """The plant's state at some setpoints, and its slopes. Flows alternate real and imaginary parts."""

    setpoints: Floats
    voltage_pu: Floats
    flow: Floats
    voltage_slope: Floats
    flow_slope: Floats

    def at(self, setpoints: Floats) -> tuple[Floats, Floats]:
        change = setpoints - self.setpoints
        return self.voltage_pu + self.voltage_slope @ change, self.flow + self.flow_slope @ change


class Subproblem:
    """Limits are numbered: each node's upper voltage, each one's lower, and then each branch's loading."""

    def __init__(self, problem: Problem, ders: Any) -> None:
        self.max_loading = problem.max_loading
        self._problem, self._ders = problem, ders
        cost = problem.cost[ders]
        weights = np.concatenate([cost, cost * problem.weight[ders]])
        self._weights = weights / (weights @ np.tile(problem.rating_kva[ders], 2) ** 2)
        self._watched: list[int] = []

    def is_within_limits(self, voltage_pu: Floats, flow: Floats) -> bool:
        return bool(self._excess(voltage_pu, flow).max() <= 0)

    def solve(self, linear: Linear, moment: Moment) -> Floats:
        reach_pu = np.abs(linear.voltage_slope) @ np.tile(self._problem.rating_kva[self._ders], 2)
        immovable = np.flatnonzero(np.tile(reach_pu < _IMMOVABLE_PU, 2))
        is_feasible = True
        while True:
            setpoints = self._solve_watched(linear, moment, is_feasible)
            if setpoints is None:
                is_feasible = False
                continue
            excess = self._excess(*linear.at(setpoints))
            kept = [limit for limit in self._watched if excess[limit] > -_NEARLY_BINDING]
            if not is_feasible:
                kept = [kept[place] for place in np.argsort(-excess[kept], kind="stable").tolist()]
            if not is_feasible and len(self._watched) >= _MOST_SUMMED:
                voltages = slice(2 * len(linear.voltage_pu))
                watched = [limit for limit in self._watched if limit < voltages.stop]
                excess[voltages] -= excess[watched].max(initial=0.0)
            excess[self._watched] = excess[immovable] = 0.0
            worst = np.argsort(-excess, kind="stable")[:_MOST_ADDED_AT_ONCE]
            if not (broken := worst[excess[worst] > _BROKEN].tolist()):
                self._watched = kept[: None if is_feasible else 2 * _MOST_SUMMED]
                return setpoints
            self._watched += broken

    def _excess(self, voltage_pu: Floats, flow: Floats) -> Floats:
        problem = self._problem
        voltages = np.concatenate([voltage_pu - problem.v_max_pu, problem.v_min_pu - voltage_pu])
        loadings = np.hypot(flow[::2], flow[1::2]) - (self.max_loading or 0.0)
        return np.concatenate([voltages / _VOLTAGE_UNIT_PU, loadings / _FLOW_UNIT])

    def _solve_watched(self, linear: Linear, moment: Moment, is_feasible: bool) -> Floats | None:
        """Each block is rows of (A, b) with b − A·x in its cones. Return None if no point is feasible."""
        size = len(self._weights)
        if not self._watched:
            return np.zeros(size)
        blocks = [*self._inverters(moment), *(self._limit(linear, limit) for limit in self._watched)]
        matrix = sparse.vstack([block[0] for block in blocks])
        bounds = np.concatenate([block[1] for block in blocks])
        cones = [cone for block in blocks for cone in block[2]]
        weights, prices = self._weights, np.zeros(size)
        if not is_feasible:
            count = len(self._watched)
            firsts = np.cumsum([0, *(len(block[1]) for block in blocks)])[-count - 1 : -1]
            slack = sparse.coo_array((-np.ones(count), (firsts, np.arange(count))), (len(bounds), count))
            # The new variables are each limit's excess, and a bound on those of voltages.
            own = sparse.eye_array(count)
            is_voltage = sparse.diags_array(1.0 * (np.array(self._watched) < 2 * len(linear.voltage_pu)))
            matrix = sparse.block_array(
                [[matrix, slack, None], [None, -own, None], [None, is_voltage, -np.ones((count, 1))]]
            )
            matrix = sparse.vstack([matrix, -sparse.eye_array(1, size + count + 1, k=size + count)])
            bounds = np.append(bounds, np.zeros(2 * count + 1))
            cones.append(clarabel.NonnegativeConeT(2 * count + 1))
            weights = np.append(weights, np.zeros(count + 1))
            prices = np.append(prices, [*[_EXCESS_PRICE] * count, _WORST_VOLTAGE_PRICE])
        found = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags_array(weights)),
            prices,
            sparse.csc_matrix(matrix),
            bounds,
            cones,
            _settings(),
        ).solve()
        if found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            # An interior point is never quite on a bound, and no curtailment should read as none.
            setpoints: Floats = np.array(found.x[:size])
            return np.where(
                np.abs(setpoints) < 1e-7 * np.tile(moment.rating_kva[self._ders], 2).max(), 0.0, setpoints
            )
        if not is_feasible:
            raise ArithmeticError(f"the solver ended with {found.status}")
        return None

    def _limit(self, linear: Linear, limit: int) -> tuple[Any, Floats, list[Any]]:
        kind, node = divmod(limit, len(linear.voltage_pu))
        if kind < 2:
            sign, bound_pu = (1, self._problem.v_max_pu) if kind == 0 else (-1, self._problem.v_min_pu)
            slope = sign * linear.voltage_slope[node : node + 1] / _VOLTAGE_UNIT_PU
            room = sign * (bound_pu - linear.voltage_pu[node]) / _VOLTAGE_UNIT_PU
            return sparse.coo_array(slope), room + slope @ linear.setpoints, [clarabel.NonnegativeConeT(1)]
        branch = limit - 2 * len(linear.voltage_pu)  # With loops, there are more branches than nodes.
        rows = slice(2 * branch, 2 * branch + 2)
        slope = np.vstack([np.zeros(len(linear.setpoints)), -linear.flow_slope[rows]]) / _FLOW_UNIT
        at_start = np.array([self.max_loading, *linear.flow[rows]]) / _FLOW_UNIT
        return sparse.coo_array(slope), at_start + slope @ linear.setpoints, [clarabel.SecondOrderConeT(3)]

    def _inverters(self, moment: Moment) -> list[tuple[Any, Floats, list[Any]]]:
        problem, count = self._problem, len(self._ders)
        available_kw, rating_kva, reserved_kvar = (
            values[self._ders] for values in (moment.p_available_kw, moment.rating_kva, moment.reserved_kvar)
        )
        # As in the inverter itself, a generator's own reactive power never costs it active power.
        reserved_kvar = np.minimum(reserved_kvar, np.sqrt(np.maximum(rating_kva**2 - available_kw**2, 0.0)))
        zeros = np.zeros(count)
        q = sparse.eye_array(count, 2 * count)
        curtailed = sparse.eye_array(count, 2 * count, k=count)
        least_kw, most_kw = curtailment_range_kw(moment, self._ders)
        rows = [(-curtailed, zeros - least_kw), (curtailed, most_kw)] * (problem.power != "reactive")
        blocks = []
        if problem.power != "joint":
            blocks = [(q if problem.power == "active" else curtailed, zeros, [clarabel.ZeroConeT(count)])]
        if problem.power == "reactive":
            room_kvar = np.sqrt(np.maximum(rating_kva**2 - available_kw**2, 0.0)) - reserved_kvar
            rows += [(q, room_kvar), (-q, room_kvar)]
        if problem.min_power_factor and problem.power != "active":
            q_per_p = math.tan(math.acos(problem.min_power_factor))
            rows += [(sign * q + q_per_p * curtailed, q_per_p * available_kw) for sign in (1, -1)]
        if moment.var_range_kvar and problem.power != "active":
            absorb_kvar, inject_kvar = moment.var_range_kvar
            rows += [(-q, absorb_kvar[self._ders]), (q, inject_kvar[self._ders])]
        blocks += [(matrix, bound, [clarabel.NonnegativeConeT(count)]) for matrix, bound in rows]
        if problem.power == "joint":
            # Without reactive power the disc adds nothing, and at full power would leave the solver no room.
            rating_kva = np.where(problem.model.has_reactive[self._ders], rating_kva, 2 * rating_kva)
            by_der = np.arange(3 * count).reshape(3, count).T.ravel()
            for sign in (1, -1) if reserved_kvar.any() else (1,):
                matrix = sparse.vstack([0 * q, -sign * q, curtailed]).tocsr()[by_der]
                bound = np.concatenate([rating_kva, reserved_kvar, available_kw])[by_der]
                blocks.append((matrix, bound, [clarabel.SecondOrderConeT(3)] * count))
        return blocks


def curtailment_range_kw(moment: Moment, ders: Any) -> tuple[Floats, Floats]:
    """The least and the most by which each can stay below its preferred power."""
    available_kw = moment.p_available_kw
    lowest_kw, highest_kw = moment.p_range_kw or (0.0, available_kw)
    return (available_kw - highest_kw)[ders], (available_kw - lowest_kw)[ders]


def _settings() -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    # The cost is scaled to be small, and must still be found to many digits.
    settings.tol_gap_abs = 1e-12
    settings.max_threads = 1
    return settings
