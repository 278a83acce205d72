"""The baseline: the paper's algorithm in dense NumPy, with one power flow per step and no messages."""

import numpy as np
from power_grid_model import CalculationMethod, ComponentType

from voltfed.devices.interface import Command
from voltfed.engine.power_system import PowerSystem
from voltfed.grid.plants.interface import Solution
from voltfed.grid.plants.solver import OPTIONS, W_PER_KW, model_with_injections


class PlainPlant:
    """power-grid-model as a script would call it, for voltages and losses. It keeps the baseline fixed."""

    def __init__(self, grid):
        self.model = model_with_injections(grid, ComponentType.sym_gen)

    def solve(self, step, demand, output):
        p_kw, q_kvar = output.p_kw - demand.load_kw, output.q_kvar - demand.load_kvar
        update = {"p_specified": p_kw * W_PER_KW, "q_specified": q_kvar * W_PER_KW}
        self.model.update(update_data={ComponentType.sym_gen: update})
        nodes = self.model.calculate_power_flow(
            calculation_method=CalculationMethod.iterative_current,
            output_component_types={ComponentType.node: ["u_pu", "p"]},
            **OPTIONS,
        )[ComponentType.node]
        return Solution(nodes["u_pu"], float(nodes["p"].sum()) / W_PER_KW)


def matrix_loop(case, on_voltfeds_plant=False):
    """Return the AVV. Nothing is recorded."""
    system, steps, limits = PowerSystem(case), case.design.parameters, case.scenario.grid
    if not on_voltfeds_plant:
        system.plant = PlainPlant(case.grid)
    size = len(case.grid.tree)
    x = np.array([case.problem.sensitivity @ column for column in np.eye(size)])[1:, 1:]
    x_inverse = np.linalg.inv(x)
    q_kvar, no_curtailment = np.zeros((2, size))
    upper, lower = np.zeros((2, size - 1))
    kept, violation_pu = 1 - steps["alpha"] * steps["r_dual"], 0.0
    for step in range(case.steps):
        state = system.step(step, Command(q_kvar, no_curtailment))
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
