"""The yardstick: each step's AC optimum, as if everything were known at once and nothing took time."""

from voltfed.control import Agent, Controller, InputError, Planner, Site, Timing

# Each linearisation takes four power flows per DER, and keeps a dense matrix of nodes by DERs.
_PRACTICAL_DERS = 500


class Optimum(Controller):
    kind = "optimum"
    talks_to = "nobody"
    supports = ("active", "joint", "phases", "curtail_weight", "max_loading")
    foresees = True

    def tune(self, timing: Timing) -> None:
        if self.problem.power == "joint" and not self.problem.curtail_weight:
            raise InputError("controller.kind: under joint control, optimum needs controller.curtail_weight.")
        if (count := int(self.problem.has_der.sum())) > _PRACTICAL_DERS:
            self.warnings.append(
                f"optimum is practical up to about {_PRACTICAL_DERS} DERs, and here are {count:,}."
            )

    def agent(self, site: Site) -> Agent:
        return Agent(site)

    def planner(self) -> Planner:
        # Only the power system needs the solver, which the other federates should not wait for.
        from .search import Search

        return Search(self.problem).plan
