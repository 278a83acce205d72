"""The controllers' linear model of the voltages, in the numbering of a run's states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltfed.arrays import Floats, Indices, Mask
from voltfed.control.problem import Problem
from voltfed.grid.phases import Nodes


@dataclass(frozen=True, eq=False)
class LinearModel:
    problem: Problem
    grid_nodes: Nodes
    rating_kva: Floats
    """Of each of the grid's DERs."""

    @cached_property
    def nodes(self) -> Indices:
        """Those of the grid's nodes that the model has."""
        return np.flatnonzero(np.isin(self.grid_nodes.bus, self.problem.model.bus))

    def feeder_ends(self, is_live: Mask) -> Indices:
        """The live nodes of those buses that feed no live one."""
        model, bus = self.problem.model, self.grid_nodes.bus
        is_fed = np.isin(model.bus, bus[is_live])
        feeding = model.bus[model.tree.parent[1:][is_fed[1:]]]
        return np.flatnonzero(np.isin(bus, np.setdiff1d(model.bus, feeding)) & is_live)

    def change_pu(self, q_kvar: Floats, p_kw: Floats) -> Floats:
        """At `nodes`, for a change of each DER's powers."""
        problem, ders = self.problem, self.problem.model.der
        change_pu: Floats = (problem.x @ q_kvar[ders] + problem.r @ p_kw[ders])[self._places(self.nodes)]
        return change_pu

    def slopes(self, node: int) -> Floats:
        """A node's rows of X and of R, in pu per kvar and per kW of each DER."""
        problem, slopes = self.problem, np.zeros((2, len(self.rating_kva)))
        unit = (np.arange(len(problem.node_entry)) == self._places(np.array([node]))).astype(float)
        slopes[:, problem.model.der] = problem.x.T @ unit, problem.r.T @ unit
        return slopes

    def _places(self, nodes: Indices) -> Indices:
        model = self.problem.model
        entries = np.searchsorted(model.bus, self.grid_nodes.bus[nodes], side="right") - 1
        return entries * model.phase_count + self.grid_nodes.phase[nodes]
