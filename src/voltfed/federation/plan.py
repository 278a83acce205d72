"""Who is in a case's federation, and who owns what. Every federate works out the same plan."""

from functools import cached_property
from itertools import cycle
from typing import Literal

import numpy as np

from voltfed.engine.case import Case
from voltfed.engine.placement import groups, kept_together
from voltfed.errors import InputError
from voltfed.federation.partition import connected_components, escape_times_us, share_out
from voltfed.network.topology import Pair
from voltfed.scenario.federation import External
from voltfed.scenario.fields import US_PER_S, format_duration

BROKER = "broker"
GRID = "grid"
LOGGER = "logger"

# Bounds go from every host to every other: beyond a few hosts, they pay only in place of many windows.
_FEW_HOSTS = 8
_MOST_HOSTS_WITH_BOUNDS = 16
# Up to this many, waiting on each other is about as quick as waiting on the broker.
_MOST_HOSTS_KEEPING_TIME = 4
# Fewer windows than this cost less than being woken for each message.
_FEW_WINDOWS_PER_STEP = 100
_MANY_WINDOWS_PER_STEP = 200
_MOST_WINDOWS_PER_STEP = 20_000
# HELICS takes times as doubles, and we need their nanoseconds.
_LONGEST_RUN_US = 30 * 86_400 * US_PER_S
# HELICS's tcp core gets no more through a socket, and a larger buffer only slows each connection's start.
_LARGEST_TCP_BYTES = 9_000_000
_RELAY_KEYS = {"delay", "seed"}


class Plan:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.settings = case.scenario.federation
        self.externals = self.settings.external
        self.plant = next(iter(self.settings.with_role("plant")), None)
        self.relay = next(iter(self.settings.with_role("network")), None)
        self.buses = {external.name: self._buses_of(external) for external in self.externals}
        self.owner = [""] * len(case.topology.names)
        """For each node, the name of the federate that runs its agent."""
        for external in self.settings.with_role("agents"):
            for bus in self.buses[external.name]:
                self.owner[bus] = external.name
        self.hosts = self._share_out_agents()
        self.names = [LOGGER, GRID, *self.hosts, *self.buses]
        self._check_externals()
        self._check_placement()

    def is_built_in(self, federate: str) -> bool:
        return federate.removesuffix(".messages") in (LOGGER, GRID, *self.hosts)

    def nodes_of(self, federate: str) -> list[int]:
        return [node for node, owner in enumerate(self.owner) if owner == federate]

    @cached_property
    def least_delay_us(self) -> dict[Pair, int]:
        return {pair: model.least_us for pair, model in self.case.wiring.models.items()}

    @cached_property
    def cuts(self) -> list[Pair]:
        """The links whose messages leave the sender's federate."""
        if not (self.relay or self.case.sends_messages):
            return []
        owner = self.owner
        return [pair for pair in self.least_delay_us if self.relay or owner[pair[0]] != owner[pair[1]]]

    @cached_property
    def lookahead_us(self) -> int:
        return min([self.case.step_us, *(self.least_delay_us[pair] for pair in self.cuts)])

    @property
    def largest_bytes(self) -> int:
        """Room for any value or batch. A TCP connection of HELICS stalls on what exceeds its buffer."""
        room_bytes = 2**21 + 512 * len(self.owner)
        return min(room_bytes, _LARGEST_TCP_BYTES) if self.settings.core == "tcp" else room_bytes

    @cached_property
    def escape_us(self) -> list[int]:
        return escape_times_us(self.least_delay_us, self.owner)

    @cached_property
    def stepping(self) -> Literal["bounds", "windows", "waking"]:
        """How hosts that talk get through a step: see docs/architecture.md."""
        hosts = len(self._talking.intersection(self.hosts))
        few_windows = self.case.step_us <= _FEW_WINDOWS_PER_STEP * self.lookahead_us
        most_hosts = _MOST_HOSTS_WITH_BOUNDS if self._all_ours and not few_windows else _FEW_HOSTS
        if self.relay or hosts > most_hosts:
            return "windows"
        if hosts == len(self._talking):
            return "bounds"
        return "waking" if hosts == 1 and self._suits_waking(self.lookahead_us) else "windows"

    @property
    def broker_keeps_time(self) -> bool:
        """Whether hosts wait on the broker for a round. Waiting on each other is far slower among many."""
        return self.stepping == "bounds" and self._all_ours and len(self._talking) > _MOST_HOSTS_KEEPING_TIME

    @property
    def _all_ours(self) -> bool:
        """The broker would keep anyone else's endpoints in step with our rounds too."""
        return not (self.externals or self.settings.broker)

    def _suits_waking(self, delay_us: int) -> bool:
        """With more than two that wake each other, HELICS 3.6 can leave idle ones waiting on each other."""
        a_pair = len(self.settings.with_role("agents")) == 1 and not self.settings.broker
        return a_pair and self.case.step_us > _FEW_WINDOWS_PER_STEP * delay_us

    @property
    def federate_count(self) -> int:
        return len(self.names) + sum(map(self.talks, self.hosts))

    def talks(self, host: str) -> bool:
        """Whether a host has messages for other federates. It then joins with a second federate for them."""
        return host in self._talking

    @cached_property
    def _talking(self) -> set[str]:
        return {self.owner[sender] for sender, _ in self.cuts}

    @property
    def warnings(self) -> list[str]:
        windows = self.case.step_us // self.lookahead_us
        if self.stepping != "windows" or windows <= _MANY_WINDOWS_PER_STEP:
            return []
        return [
            f"This federation takes {windows:,} time grants per step. A longer network.delay takes fewer."
        ]

    def peers_of(self, host: str) -> list[str]:
        """The hosts that this one exchanges batches with."""
        if self.relay or not self.talks(host):
            return []
        if self.stepping == "bounds":
            # A bound must reach every host that can hear of this one, through any number of cuts.
            components = connected_components(self.hosts, self._adjacent_hosts)
            return sorted(next(hosts for hosts in components if host in hosts) - {host})
        return sorted(self._adjacent_hosts(host))

    def _adjacent_hosts(self, host: str) -> set[str]:
        adjacent = {self.owner[receiver] for sender, receiver in self.cuts if self.owner[sender] == host}
        return adjacent.intersection(self.hosts)

    def _buses_of(self, external: External) -> list[int]:
        grid, where = self.case.grid, f"federation.external {external.name!r}: buses"
        controls = external.role in ("agents", "pv")
        if external.buses == "all":
            return self.case.topology.buses if controls else list(range(len(grid.tree)))
        buses = sorted({grid.index(name, where) for name in external.buses})
        for bus in buses if controls else ():
            self.case.topology.node(grid.bus_names[bus], where)
        return buses

    def _share_out_agents(self) -> list[str]:
        tree, count = self.case.grid.tree, self.settings.controllers
        ours = [node for node in self.case.topology.nodes if not self.owner[node]]
        buses = [node for node in ours if node < len(tree)]
        if count == "per-der":
            host_of = dict(zip(buses, range(len(buses)), strict=True))
        else:
            if count > max(len(buses), 1) and "controllers" in self.settings.model_fields_set:
                raise InputError(f"federation.controllers = {count}: there are only {len(buses)} agents.")
            if not groups(self.case) and (uncut := self._share_out_uncut(min(count, len(buses)))):
                return uncut
            hosts = share_out(tree, np.isin(np.arange(len(tree)), buses), min(count, len(buses)))
            host_of = dict(enumerate(hosts.tolist()))
        host_of = kept_together(self.case, {node: host_of.get(node, 0) for node in ours})
        for node, host in host_of.items():
            self.owner[node] = f"der{host}"
        return [f"der{host}" for host in sorted(set(host_of.values()))]

    def _share_out_uncut(self, count: int) -> list[str] | None:
        """Where links to external agents are short, give der0 all who can hear them, and cut no other link.

        On a grid with too few feeders the other hosts idle, unless the scenario asks for their number.
        """
        topology, owner = self.case.topology, self.owner
        delays_us = [us for (a, b), us in self.least_delay_us.items() if bool(owner[a]) != bool(owner[b])]
        if self.relay or not (self.case.sends_messages and delays_us and self._suits_waking(min(delays_us))):
            return None
        talking = connected_components(topology.nodes, topology.neighbours.__getitem__)
        apart = [group for group in talking if not any(owner[node] for node in group)]
        if len(apart) < count - 1 and "controllers" in self.settings.model_fields_set:
            return None
        hosts = [f"der{host}" for host in range(count)]
        for group, host in zip(apart, cycle(hosts[1:]), strict=False):
            for node in group:
                owner[node] = host
        for node in topology.nodes:
            owner[node] = owner[node] or hosts[0]
        return hosts

    def _check_externals(self) -> None:
        case, names = self.case, self.case.topology.names
        with_der = set(case.ders.bus[case.ders.rating_kva > 0].tolist())
        if self.plant and case.problem.max_loading is not None and not self.plant.flows:
            raise InputError(
                f"grid.max_loading: the plant {self.plant.name!r} supplies no flows. "
                "If it can publish them, give it flows = true."
            )
        if self.plant and self.plant.objects:
            where = f"federation.external {self.plant.name!r}: a plant with objects"
            if case.step_us % US_PER_S:
                raise InputError(f"{where} keeps GridLAB-D's clock, so time.step must be whole seconds.")
            if sources := [one.name for one in self.externals if one.role in ("load", "pv")]:
                raise InputError(f"{where} steps on whole periods, which is too early for {sources[0]!r}.")
        for role in ("agents", "load", "pv"):
            taken: set[int] = set()
            for external in self.settings.with_role(role):
                where, buses = f"federation.external {external.name!r}", self.buses[external.name]
                if twice := taken.intersection(buses):
                    raise InputError(f"{where}: another federate has the {role} at {names[min(twice)]!r}.")
                if role == "agents" and (failing := case.failures.keys() & buses):
                    raise InputError(f"{where}: [failures] cannot fail its agent at {names[min(failing)]!r}.")
                erring = [bus for bus in buses if bus in case.faults or case.clocks[bus].quantum_pu]
                if role == "agents" and erring:
                    raise InputError(
                        f"{where}: [[faults]] and quantum_pu cannot reach its agent at {names[erring[0]]!r}, "
                        "which reads the true voltage and sends its own messages."
                    )
                if role == "pv" and (bare := [bus for bus in buses if bus not in with_der]):
                    raise InputError(f"{where}: there is no DER at {names[bare[0]]!r}.")
                taken.update(buses)
        network = case.scenario.network
        if self.relay and (
            unused := network.model_dump(by_alias=True, exclude_defaults=True).keys() - _RELAY_KEYS
        ):
            raise InputError(f"network.{min(unused)} has no effect when {self.relay.name!r} is the network.")

    def _check_placement(self) -> None:
        case = self.case
        if case.end_us > _LONGEST_RUN_US:
            raise InputError("time.duration: a federation runs for at most 30 days. Use the local engine.")
        if self.stepping == "windows" and case.step_us > _MOST_WINDOWS_PER_STEP * self.lookahead_us:
            raise InputError(
                f"network.delay: this needs a time grant every {format_duration(self.lookahead_us)}, "
                f"over {_MOST_WINDOWS_PER_STEP:,} per step. Raise the delay of the links between federates."
            )
        placed = [name for machine in self.settings.machines.values() for name in machine.federates]
        for name in placed:
            if name not in self.names or placed.count(name) > 1:
                raise InputError(
                    f"federation.machines: {name!r} must appear once, and be one of {', '.join(self.names)}."
                )
        if placed and self.settings.address.is_loopback:
            raise InputError("federation.machines needs a federation.address that those machines can reach.")
