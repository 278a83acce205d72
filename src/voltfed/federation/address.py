"""Where a federation's programs listen: a block of ports from the broker's on, and a key."""

import secrets
import socket
from dataclasses import dataclass
from typing import Any

from voltfed.errors import VoltfedError
from voltfed.federation.plan import Plan

CORE_TYPE = "tcp"
_BROKER_PORTS = 2
_ENVELOPE_BYTES = 4096
# Below the range from which systems number their outgoing connections.
_FIRST_PORTS = range(10_000, 30_000)
_PORT_ATTEMPTS = 200


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    key: str
    """Keeps other federations out. It is no password."""

    @property
    def lifeline_port(self) -> int:
        return self.port + 1

    def of_federate(self, plan: Plan, name: str) -> tuple[str, int]:
        """Ports are fixed here. HELICS would hand out the same ones in every federation."""
        machines = plan.settings.machines.values()
        host = next((str(machine.address) for machine in machines if name in machine.federates), self.host)
        return host, self.port + _BROKER_PORTS + plan.names.index(name)

    def broker_options(self, plan: Plan) -> str:
        count = plan.federate_count
        return f"--federates={count} --maxfederates={count} {self._options(plan, self.host, self.port)}"

    def federate_config(self, plan: Plan, name: str) -> dict[str, Any]:
        broker = f"--broker_address={self.host} --brokerport={self.port}"
        # HELICS's own wait for the broker must outlast ours, which names who is missing.
        timeout_ms = plan.settings.join_timeout_us // 1000 + 5000
        patience = f"--timeout={timeout_ms}ms --networktimeout={timeout_ms}ms"
        own = self._options(plan, *self.of_federate(plan, name))
        return {"name": name, "core_type": CORE_TYPE, "core_init_string": f"{broker} {own} {patience}"}

    def check_free(self, plan: Plan) -> None:
        """Check the ports that HELICS will take on this machine. It would retry them, and not say which."""
        # One that joins by itself may be listening already.
        started = set(plan.names) - {external.name for external in plan.externals if not external.command}
        for host, port in [(self.host, self.port), *(self.of_federate(plan, name) for name in started)]:
            if host == self.host:
                listen(host, port).close()

    def _options(self, plan: Plan, host: str, port: int) -> str:
        # HELICS's timer is off: it takes a busy federate for a dead one, and the watchdog has that job.
        return (
            f"--local_interface={host} --port={port} --reuse_address --brokerkey={self.key} "
            f"--maxsize={plan.largest_bytes + _ENVELOPE_BYTES} --disable_timer"
        )


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), backlog=socket.SOMAXCONN)
    except (OSError, OverflowError) as error:
        cause = str(error).partition(" (")[0]
        raise VoltfedError(
            f"Cannot listen on port {port} of {host}: {cause}. Is this federation running already? "
            "`voltfed init` and `voltfed run --engine helics` pick free ports."
        ) from None


def choose_address(plan: Plan) -> Address:
    host, key = str(plan.settings.address), secrets.token_hex(8)
    if plan.settings.port:
        return Address(host, plan.settings.port, key)
    # A study can be made on a machine other than the broker's.
    probed = host if plan.settings.address.is_loopback else "127.0.0.1"
    for _ in range(_PORT_ATTEMPTS):
        first = secrets.choice(_FIRST_PORTS)
        try:
            for port in range(first, first + _BROKER_PORTS + len(plan.names)):
                listen(probed, port).close()
        except VoltfedError:
            continue
        return Address(host, first, key)
    raise VoltfedError("Found no free block of ports. Set federation.port.")
