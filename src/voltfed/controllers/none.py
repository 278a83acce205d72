"""No control: every inverter feeds in all it has, at unity power factor."""

from voltfed.control import Agent, Controller, Site


class NoControl(Controller):
    kind = "none"
    talks_to = "nobody"
    needs_ders = False
    # It is the baseline of every comparison, so it takes any scenario.
    supports = ("active", "joint", "weighted", "phases", "curtail_weight", "max_loading")

    def agent(self, site: Site) -> Agent:
        return Agent(site)
