"""Centralised feedback optimisation: q ← clip(q − α(Cq + Xᵀ(λ − μ + r_p·q))).

Each bus sends its price to a coordinator, over a link of its own, and gets its entry of the product back.
Under a loading limit, the prices of the branches of its path are added to that.
"""

from typing import Final

from voltfed.control import (
    PRIMAL_STEP,
    Agent,
    Branch,
    LocalProblem,
    Measurement,
    Message,
    Peer,
    PrimalDual,
    Problem,
    Site,
    Steps,
    Timing,
    add,
    setting,
    zero,
)

PRICE: Final = "price"
GRADIENT: Final = "gradient"

_COORDINATOR_SLOT: Final = 0


class Centralized(PrimalDual):
    kind = "centralized"
    talks_to = "coordinator"
    supports = ("active", "joint", "weighted", "phases", "curtail_weight", "max_loading")
    signals = {"dual": "kvar²/pu", "toll": "kvar"}
    message_kinds = (PRICE, GRADIENT)

    timeout_us: int | None = setting(
        int, None, "How long a message may take. Default: from the network.", ge=1000
    )
    x_weight: float | None = setting(float, None, "The factor on q'Xq. Default: one that settles fast.", gt=0)

    def tune(self, timing: Timing) -> None:
        self.choose_steps(PRIMAL_STEP / self.problem.largest_cost, self.x_weight)
        self.check_gradient_loop()
        self.slow_hops_us = dict(timing.slow_hops_us)
        self.window_us = self.timeout_us // 3 if self.timeout_us else self._default_window_us(timing)
        self.parameters["timeout_s"] = (self.timeout_us or 3 * self.window_us) / 1e6
        self.hops_per_iteration = 2

    def agent(self, site: Site) -> Agent:
        timeout_us = self.timeout_us or 3 * max(self.window_us, self.slow_hops_us.get(site.name, 0))
        return CentralizedAgent(site, self.problem, self.steps, timeout_us)

    def coordinator(self, site: Site) -> Agent:
        return Coordinator(site, self.problem, self.window_us)

    def _default_window_us(self, timing: Timing) -> int:
        """Wait for the links that fit into a period or are about as fast as most, and for no straggler."""
        hops_us = sorted(self.slow_hops_us.get(name, timing.slow_hop_us) for name in self.problem.names[1:])
        longest_us = max(timing.period_us // 2, 2 * hops_us[len(hops_us) // 2])
        return max([hop_us for hop_us in hops_us if hop_us <= longest_us])


class CentralizedAgent(Agent):
    """Starts an iteration when the last one was answered or has timed out. Unanswered, it holds."""

    def __init__(self, site: Site, problem: Problem, steps: Steps, timeout_us: int) -> None:
        super().__init__(site)
        self.bus = LocalProblem(self, steps, problem)
        self.limits_loading = problem.max_loading is not None
        self.upward = problem.dual_channel
        self.downward = problem.price_channel
        self.timeout_us = timeout_us
        self.asked_us = -1

    @property
    def dual(self) -> list[float]:
        return self.bus.duals()

    @property
    def toll(self) -> list[float]:
        return self.bus.branch_price_sizes()

    def on_measurement(self, measurement: Measurement) -> None:
        if self.asked_us < 0 or self.now_us() > self.asked_us + self.timeout_us:
            self.bus.observe(measurement)
            self.asked_us = self.now_us()
            extra = self.downward.pack(self.bus.branch_price) if self.limits_loading else ()
            self.upward.send(self, _COORDINATOR_SLOT, PRICE, self.bus.price(), self.asked_us, 0, extra)

    def on_message(self, message: Message) -> None:
        # A late answer is better than none, but only one is used for each question.
        if self.asked_us >= 0:
            self.asked_us = -1
            for actuator in self.bus.actuators:
                actuator.descend(self.downward.read(message), self.bus.steps.alpha)


class _Client:
    """What the coordinator knows of one bus."""

    def __init__(self, slot: int, parent: "_Client | None", branch: Branch) -> None:
        self.price = Peer(slot)
        self.parent = parent
        self.branch = branch
        self.branch_price = zero()
        self.product = zero()
        self.is_asking = False


class Coordinator(Agent):
    """Answers once it has heard every bus, or `window_us` after the first, with the last prices heard."""

    def __init__(self, site: Site, problem: Problem, window_us: int) -> None:
        super().__init__(site)
        self.upward = problem.dual_channel
        self.downward = problem.price_channel
        self.limits_loading = problem.max_loading is not None
        self.window_us = window_us
        self.clients: list[_Client] = []
        for slot, parent in enumerate(problem.tree.parent[1:].tolist()):
            self.clients.append(
                _Client(slot, self.clients[parent - 1] if parent else None, problem.branch(slot + 1))
            )
        self.asking = 0
        self.round = 0

    def on_message(self, message: Message) -> None:
        client = self.clients[message.sender]
        if not client.price.hear(self.upward.read(message), message.iteration):
            return
        if self.limits_loading:
            client.branch_price = self.downward.unpack(self.upward.extra(message))
        if not self.asking:
            self.set_timer(self.window_us, self.round)
        if not client.is_asking:
            client.is_asking = True
            self.asking += 1
        if self.asking == len(self.clients):
            self._answer()

    def on_timer(self, tag: int) -> None:
        if tag == self.round:
            self._answer()

    def _answer(self) -> None:
        for client in self.clients:
            client.product = client.price.value
        for client in reversed(self.clients):
            parent = client.parent
            if parent is not None:
                parent.product = add(parent.product, client.branch.upward.times(client.product))
        for client in self.clients:
            branch, parent = client.branch, client.parent
            above = zero() if parent is None else branch.downward.times(parent.product)
            client.product = add(branch.own.times(client.product), add(above, client.branch_price))
            if client.is_asking:
                client.is_asking = False
                self.downward.send(self, client.price.slot, GRADIENT, client.product, client.price.stamp)
        self.asking = 0
        self.round += 1
