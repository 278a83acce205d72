"""The HELICS broker, in this process so that it cannot outlive it, and what it knows of the federates."""

import threading
import time
from typing import Any

import helics

from voltfed.federation.address import CORE_TYPE, Address
from voltfed.federation.lifeline import BEAT_S
from voltfed.federation.plan import Plan


class HelicsBroker:
    def __init__(self, plan: Plan, address: Address) -> None:
        options = f"{address.broker_options(plan)} --terminate_on_error --loglevel=error"
        self._broker = helics.helicsCreateBroker(CORE_TYPE, "voltfed", options)
        self._externals = [external.name for external in plan.externals]
        self.sound_at_s: dict[str, float] = {}
        """When each external federate was last seen to move, to wait for others, or to have left."""

    def connected(self) -> bool:
        return bool(helics.helicsBrokerIsConnected(self._broker))

    def ready(self) -> set[str]:
        """The federates that have joined and asked to start."""
        state = self._query("root", "current_state")
        cores = {core["attributes"]["id"]: core["state"] for core in state.get("cores", ())}
        return {
            federate["attributes"]["name"]
            for federate in state.get("federates", ())
            if cores.get(federate["attributes"]["parent"]) != "connected"
        }

    def watch_externals(self) -> None:
        # A thread each, because a query to a frozen or killed federate never returns.
        for name in self._externals:
            self.sound_at_s[name] = time.monotonic()
            threading.Thread(target=self._watch, args=(name,), daemon=True).start()

    def _watch(self, name: str) -> None:
        granted_s = None
        while self.connected():
            times = self._query(name, "current_time")
            holds_its_grant = "exec" in times and times["exec"] <= times["granted_time"] == granted_s
            if not holds_its_grant:
                self.sound_at_s[name] = time.monotonic()
            granted_s = times.get("granted_time")
            time.sleep(BEAT_S)

    def _query(self, target: str, question: str) -> dict[str, Any]:
        answer = helics.helicsQueryBrokerExecute(helics.helicsCreateQuery(target, question), self._broker)
        return answer if isinstance(answer, dict) else {}
