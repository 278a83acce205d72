"""The baseline: the paper's algorithm in dense NumPy, with one power flow per step and no messages."""

import numpy as np

from voltfed.engine.power_system import PowerSystem


def matrix_loop(case):
    """Return the AVV. Nothing is recorded."""
    system, steps, limits = PowerSystem(case), case.design.parameters, case.scenario.grid
    size = len(case.grid.tree)
    x = np.array([case.problem.sensitivity @ column for column in np.eye(size)])[1:, 1:]
    x_inverse = np.linalg.inv(x)
    q_kvar, no_curtailment = np.zeros((2, size))
    upper, lower = np.zeros((2, size - 1))
    kept, violation_pu = 1 - steps["alpha"] * steps["r_dual"], 0.0
    for step in range(case.steps):
        state = system.step(step, system.profiles.at(step), q_kvar, no_curtailment)
        voltage, q, limit = state.voltage_pu[1:], state.q_kvar[1:], state.q_limit_kvar[1:]
        upper = np.maximum(kept * upper + steps["alpha_dual"] * (voltage - limits.v_max), 0)
        lower = np.maximum(kept * lower + steps["alpha_dual"] * (limits.v_min - voltage), 0)
        target = q - steps["alpha"] * (x_inverse @ q + upper - lower + steps["r_primal"] * q)
        for _ in range(steps["sweeps"]):
            q = np.minimum(np.maximum(q - steps["alpha_inner"] * (x @ (q - target)), -limit), limit)
        q_kvar[1:] = q
        watched_pu = state.voltage_pu[case.avv_bus]
        violation_pu += max(watched_pu - limits.v_max, limits.v_min - watched_pu, 0)
    return violation_pu / case.steps
