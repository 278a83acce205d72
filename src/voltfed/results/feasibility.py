"""Whether any setpoints at all would have held the limits, by the linear model about a solved step."""

from collections.abc import Iterator, Sequence

import numpy as np

from voltfed.arrays import Floats
from voltfed.grid.state import State
from voltfed.results.linear_model import LinearModel
from voltfed.results.metrics import SLIGHT_PU

_STEPS_TRIED = 4
# The share of a change by which the linear model may be wrong.
_MODEL_ERROR = 0.15
_MOST_ROUNDS = 25
_ADDED_AT_ONCE = 4


class Feasibility:
    """Keeps the worst step of each quarter of a run, and asks of those what the inverters could have done."""

    def __init__(
        self,
        model: LinearModel,
        limits_pu: tuple[float, float],
        may_curtail: bool,
        steps: int,
        step_s: float,
        device_range_kw: Floats,
    ) -> None:
        """Batteries and chargers count with their widest range, which other control might have kept."""
        self._device_range_kw = device_range_kw
        self._model, self._limits_pu, self._may_curtail = model, limits_pu, may_curtail
        self._steps, self._step_s, self._seen = steps, step_s, 0
        self._worst: dict[int, tuple[float, int, State]] = {}
        self._active_loading = (0.0, 0)

    def add(self, states: Sequence[State]) -> None:
        voltage_pu = np.array([state.voltage_pu for state in states])
        excess_pu = self._excess_pu(voltage_pu).max(axis=1).tolist()
        for step, (excess, state) in enumerate(zip(excess_pu, states, strict=True), start=self._seen):
            part = step * _STEPS_TRIED // self._steps
            if step and excess > (self._worst[part][0] if part in self._worst else SLIGHT_PU):
                self._worst[part] = excess, step, state
            if self._model.problem.max_loading and state.flow.size and not self._may_curtail:
                # Flows are per unit of voltage, and a higher one would carry the power with less current.
                least = np.abs(state.flow[::2] * state.voltage_pu).max() / self._limits_pu[1]
                self._active_loading = max(self._active_loading, (float(least), step))
        self._seen += len(states)

    def warnings(self) -> Iterator[str]:
        means = "the inverters" if self._may_curtail else "reactive power alone"
        found = [(self._least_excess_pu(state), step) for _, step, state in self._worst.values()]
        least_pu, step = max(found, default=(0.0, 0))
        if least_pu:
            yield (
                f"The voltage limits cannot be held by {means}, whatever the controller: at "
                f"{step * self._step_s:,g} s, with the taps as they were, the best setpoints leave an excess "
                f"of about {least_pu:.2g} pu."
            )
        (loading, step), limit = self._active_loading, self._model.problem.max_loading
        if limit and loading > limit * (1 + _MODEL_ERROR / 3):
            yield (
                f"grid.max_loading cannot be held by {means}, whatever the controller: at "
                f"{step * self._step_s:,g} s, active power takes {loading:.0%} of a branch's rating."
            )

    def _excess_pu(self, voltage_pu: Floats) -> Floats:
        """Over each upper limit, and then under each lower one."""
        return np.hstack([voltage_pu - self._limits_pu[1], self._limits_pu[0] - voltage_pu])

    def _least_excess_pu(self, state: State) -> float:
        """The largest excess that the best setpoints leave, or 0 unless that is surely above a slight one.

        A linear program, with only the limits that its own answers break. Each simplification favours the
        inverters: nodes without an agent do not count, and with curtailment q may take the whole rating.
        """
        model, curtails = self._model, self._may_curtail
        voltage_pu = state.voltage_pu[model.nodes]

        def excess_after(change: Floats) -> Floats:
            return self._excess_pu(voltage_pu + model.change_pu(*change.reshape(2, -1)))

        range_kvar = (model.rating_kva if curtails else state.q_limit_kvar) * (
            model.problem.power != "active"
        )
        sun_kw = state.p_available_kw[: len(state.p_kw) - self._device_range_kw.shape[1]]
        lowest_kw, highest_kw = (
            np.hstack([[0 * sun_kw, sun_kw], self._device_range_kw]) - state.p_kw
        ) * curtails
        lowest = np.append(-range_kvar - state.q_kvar, lowest_kw)
        highest = np.append(range_kvar - state.q_kvar, highest_kw)
        now_pu = self._excess_pu(voltage_pu)
        if min(now_pu.max(), *(excess_after(share * lowest).max() for share in (0.3, 1))) <= SLIGHT_PU:
            return 0.0

        from scipy.optimize import linprog  # It takes long to import, and few runs get here.

        bounds = np.column_stack([np.append(lowest, 0.0), np.append(highest, np.inf)])
        rows: dict[int, Floats] = {}
        least_pu, left_pu = 0.0, now_pu
        for _ in range(_MOST_ROUNDS):
            worst = np.argsort(-left_pu, kind="stable")[:_ADDED_AT_ONCE]
            if left_pu[worst[0]] <= least_pu + SLIGHT_PU / 10:
                break
            for limit in worst.tolist():
                is_lower, place = divmod(limit, len(voltage_pu))
                rows[limit] = np.append(model.slopes(model.nodes[place]) * (-1 if is_lower else 1), -1.0)
            # In thousandths of a pu, since the solver takes very small entries for zeros.
            matrix, room = 1e3 * np.array(list(rows.values())), -1e3 * now_pu[list(rows)]
            found = linprog(np.append(np.zeros(len(lowest)), 1e3), matrix, room, bounds=bounds)
            if not found.success:
                break
            least_pu, left_pu = float(found.x[-1]), excess_after(found.x[:-1])
        return least_pu if least_pu > SLIGHT_PU + _MODEL_ERROR * (now_pu.max() - least_pu) else 0.0
