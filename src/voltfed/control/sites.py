"""Who talks to whom under a controller, and what each of its agents is told."""

from dataclasses import dataclass
from functools import cached_property

from voltfed import _compiled
from voltfed.control.agent import Agent
from voltfed.control.controller import COORDINATOR, NOBODY, PAIRS, Controller
from voltfed.control.phasors import phasors
from voltfed.control.site import Der, Neighbour, Site
from voltfed.errors import InputError, suggestion
from voltfed.grid.tree import SLACK


@dataclass(frozen=True, eq=False)
class Sites:
    """Agents have their places in the problem's tree. A coordinator comes after the last."""

    controller: Controller

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = self.controller.problem.names
        return (*names, COORDINATOR) if self.controller.talks_to == COORDINATOR else names

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """In the order of the tree, so a parent comes first. Agents that talk to nobody are still linked."""
        tree = self.controller.problem.tree
        agents = range(SLACK + 1, len(tree))
        if self.controller.talks_to == COORDINATOR:
            return [[], *([len(tree)] for _ in agents), list(agents)]
        if self.controller.talks_to == PAIRS:
            return self._listed_neighbours()
        parents = tree.parent.tolist()
        return [[], *([parents[i]] * (parents[i] != SLACK) + tree.children[i] for i in agents)]

    def site(
        self, index: int, period_us: int, actuation_delay_us: int = 0, *, with_neighbours: bool = True
    ) -> Site:
        """A coordinator stands at the slack, with no DER and nothing to measure."""
        problem = self.controller.problem
        model, tree = problem.model, problem.tree
        place = index if index < len(tree) else SLACK
        others = self.neighbours[index] if with_neighbours else []
        neighbours = [
            Neighbour(slot, self.names[other], *self._cable(index, other))
            for slot, other in enumerate(others)
        ]
        parent = int(tree.parent[place])
        phases = model.phases_at(place)
        ders = [self._der(der, phases) for der in model.ders_at(place)]
        return Site(
            name=self.names[index],
            index=index,
            parent=neighbours[others.index(parent)] if parent in others else None,
            neighbours=neighbours,
            phases=phases,
            nodes=[place * model.phase_count + phase for phase in phases],
            ders=ders,
            r_pu_per_kw=float(tree.r_pu_per_kw[place]),
            x_pu_per_kvar=float(tree.x_pu_per_kvar[place]),
            rating_kva=sum((der.rating_kva for der in ders), 0.0),
            cost=_joint_cost(ders),
            v_min_pu=problem.v_min_pu,
            v_max_pu=problem.v_max_pu,
            period_us=period_us,
            actuation_delay_us=actuation_delay_us,
            max_loading=problem.max_loading,
            options=dict(problem.settings.options),
        )

    def own_site(self, index: int, period_us: int, actuation_delay_us: int = 0) -> Site:
        """The site of one of the controller's own agents, which has no neighbours if it talks to nobody."""
        return self.site(
            index, period_us, actuation_delay_us, with_neighbours=self.controller.talks_to != NOBODY
        )

    def make_agent(self, site: Site) -> Agent:
        is_coordinator = site.index == len(self.controller.problem.tree)
        agent = self.controller.coordinator(site) if is_coordinator else self.controller.agent(site)
        if not (isinstance(agent, Agent) or _compiled.is_twin(type(agent))):
            raise TypeError(f"{type(self.controller).__name__} must make a voltfed.Agent, not {agent!r}")
        return agent

    def _der(self, index: int, phases: list[int]) -> Der:
        model = self.controller.problem.model
        shares = model.der_share[index].tolist()
        places = [place for place, phase in enumerate(phases) if shares[phase]]
        rating_kva, cost = float(model.rating_kva[index]), float(model.cost[index])
        der = Der(index, model.der_phases[index], places, phasors(shares), rating_kva, cost)
        der.weight, der.has_reactive = float(model.weight[index]), bool(model.has_reactive[index])
        return der

    def _cable(self, first: int, second: int) -> tuple[float, float]:
        """Zero between agents that no cable joins."""
        tree, (upper, lower) = self.controller.problem.tree, sorted((first, second))
        if lower == len(tree) or tree.parent[lower] != upper:
            return 0.0, 0.0
        return float(tree.r_pu_per_kw[lower]), float(tree.x_pu_per_kvar[lower])

    def _listed_neighbours(self) -> list[list[int]]:
        where = f"{type(self.controller).__name__}.pairs"
        places = {name: place for place, name in enumerate(self.names) if place != SLACK}
        neighbours: list[set[int]] = [set() for _ in self.names]
        for first, second in self.controller.pairs():
            for name in {first, second} - places.keys():
                raise InputError(
                    f"{where}: {name!r} is not a bus with an agent.{suggestion(str(name), places)}"
                )
            if first == second:
                raise InputError(f"{where}: {first!r} is paired with itself.")
            neighbours[places[first]].add(places[second])
            neighbours[places[second]].add(places[first])
        return [sorted(others) for others in neighbours]


def _joint_cost(ders: list[Der]) -> float:
    """DERs that share an order at least cost combine like parallel resistors."""
    if len(ders) == 1:
        return ders[0].cost
    return 1 / sum(1 / der.cost for der in ders) if ders else 1.0
