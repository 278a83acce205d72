"""Where a federation's programs listen: a block of ports from the broker's on, and a key."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

from voltfed.federation import ports
from voltfed.federation.plan import Plan
from voltfed.scenario.federation import FederationSettings

# A zmq broker or core takes the port after its own as well.
_PORTS_EACH = {"tcp": 1, "zmq": 2}
_ENVELOPE_BYTES = 4096


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    key: str
    """Keeps other federations out. It is no password."""
    core: str = "tcp"

    @classmethod
    def of(cls, settings: FederationSettings, port: int, key: str | None = None) -> Self:
        return cls(str(settings.address), port, key or secrets.token_hex(8), settings.core)

    @property
    def lifeline_port(self) -> int:
        return self.port + _PORTS_EACH[self.core]

    def of_federate(self, plan: Plan, name: str) -> tuple[str, int]:
        """Ports are fixed here. HELICS would hand out the same ones in every federation."""
        machines = plan.settings.machines.values()
        host = next((str(machine.address) for machine in machines if name in machine.federates), self.host)
        return host, self.lifeline_port + 1 + _PORTS_EACH[self.core] * plan.names.index(name)

    def broker_options(self, plan: Plan) -> str:
        count = plan.federate_count
        return f"--federates={count} --maxfederates={count} {self._options(plan, self.host, self.port)}"

    def federate_config(self, plan: Plan, name: str) -> dict[str, Any]:
        host, _, port = (plan.settings.broker or f"{self.host}:{self.port}").partition(":")
        broker = f"--broker_address={host}" + f" --brokerport={port}" * bool(port)
        # HELICS's own wait for the broker must outlast ours, which names who is missing.
        timeout_ms = plan.settings.join_timeout_us // 1000 + 5000
        patience = f"--timeout={timeout_ms}ms --networktimeout={timeout_ms}ms"
        own = self._options(plan, *self.of_federate(plan, name))
        return {"name": name, "core_type": self.core, "core_init_string": f"{broker} {own} {patience}"}

    def check_free(self, plan: Plan) -> None:
        """Check the ports that HELICS will take on this machine. It would retry them, and not say which."""
        # One that joins by itself may be listening already.
        started = set(plan.names) - {external.name for external in plan.externals if not external.command}
        broker = [] if plan.settings.broker else [(self.host, self.port)]
        for host, first in [*broker, *(self.of_federate(plan, name) for name in started)]:
            for port in range(first, first + _PORTS_EACH[self.core]):
                if host == self.host:
                    ports.listen(host, port).close()

    def _options(self, plan: Plan, host: str, port: int) -> str:
        key = plan.settings.broker_key if plan.settings.broker else self.key
        # HELICS's timer is off: it takes a busy federate for a dead one, and the watchdog has that job.
        return (
            f"--local_interface={host} --port={port} --reuse_address {f'--brokerkey={key} ' * bool(key)}"
            f"--maxsize={largest_message_bytes(plan)} --disable_timer"
        )


def largest_message_bytes(plan: Plan) -> int:
    return plan.largest_bytes + _ENVELOPE_BYTES


def choose_address(plan: Plan) -> Address:
    """For a study, which runs later."""
    return Address.of(plan.settings, plan.settings.port or ports.next_block(*_wanted(plan)))


@contextmanager
def held_address(plan: Plan) -> Iterator[Address]:
    """For a federation that runs within the block."""
    if plan.settings.port:
        yield Address.of(plan.settings, plan.settings.port)
    else:
        with ports.held_block(*_wanted(plan)) as port:
            yield Address.of(plan.settings, port)


def _wanted(plan: Plan) -> tuple[str, int]:
    settings = plan.settings
    # A study can be made on a machine other than the broker's.
    host = str(settings.address) if settings.address.is_loopback else "127.0.0.1"
    return host, 1 + _PORTS_EACH[settings.core] * (1 + len(plan.names))
