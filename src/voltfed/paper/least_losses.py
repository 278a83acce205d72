"""The reactive dispatch with the least losses, by optimisation over the AC power flow."""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from voltfed.arrays import Floats
from voltfed.engine.case import Case
from voltfed.engine.power_system import PowerSystem
from voltfed.grid.state import State

# Losses are nearly quadratic, so wide central differences are accurate, and drown the power flow's tolerance.
_DIFFERENCE_SHARE = 0.01
_MILLI = 1000.0
_MOST_VIOLATION_PU = 1e-6


def least_losses(case: Case) -> State | None:
    """The first step's state under that dispatch, within the controllers' limits. None if none is found."""
    system = PowerSystem(case)
    uncontrolled, idle = system.step(0), system.output(system.idle)
    ders = np.flatnonzero(uncontrolled.q_limit_kvar > 0)
    if not ders.size:
        return None
    limits, margin_pu = case.scenario.grid, case.scenario.controller.margin_pu

    def state(shares: Floats) -> State:
        """`shares` are of each DER's limit. They are not clipped, so that derivatives hold at the limit."""
        q_kvar = idle.q_kvar.copy()
        q_kvar[ders] = shares * uncontrolled.q_limit_kvar[ders]
        output = idle._replace(q_kvar=q_kvar)
        return system.probe(output).with_output(output)

    def values(shares: Floats) -> Floats:
        """The losses, then the room left to each voltage limit, scaled to be of similar size."""
        solved = state(shares)
        below_pu = limits.v_max - margin_pu - solved.voltage_pu[1:]
        above_pu = solved.voltage_pu[1:] - limits.v_min - margin_pu
        return _MILLI * np.concatenate(
            ([solved.losses_kw / (uncontrolled.losses_kw or 1)], below_pu, above_pu)
        )

    @lru_cache(maxsize=1)
    def derivatives(shares: tuple[float, ...]) -> Floats:
        centre, nudges = np.array(shares), _DIFFERENCE_SHARE * np.eye(len(ders))
        differences = [values(centre + nudge) - values(centre - nudge) for nudge in nudges]
        return np.column_stack(differences) / (2 * _DIFFERENCE_SHARE)

    found = minimize(
        lambda shares: values(shares)[0],
        np.zeros(len(ders)),
        jac=lambda shares: derivatives(tuple(shares))[0].copy(),
        method="SLSQP",
        bounds=[(-1, 1)] * len(ders),
        constraints={
            "type": "ineq",
            "fun": lambda shares: values(shares)[1:],
            "jac": lambda shares: derivatives(tuple(shares))[1:],
        },
        options={"maxiter": 300, "ftol": 1e-4},
    )
    feasible = values(found.x)[1:].min() >= -_MOST_VIOLATION_PU * _MILLI
    return state(found.x) if found.success and feasible else None
