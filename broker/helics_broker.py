"""The HELICS broker, in this process so that it cannot outlive it, and what it knows of the federates."""

import threading
import time
from typing import Any

import helics

from voltfed.errors import VoltfedError
from voltfed.federation.address import Address
from voltfed.federation.clock import waking_s
from voltfed.federation.lifeline import BEAT_S
from voltfed.federation.plan import Plan

_TIME_TO_ASK_S = 0.2
_TIME_TO_ANSWER_S = 2.0
_END_OF_TIME_S = 9e9
_BEATS_BEFORE_RELEASE = 4


class HelicsBroker:
    def __init__(self, plan: Plan, address: Address) -> None:
        self._plan = plan
        self._broker = helics.helicsCreateBroker(
            address.core, "voltfed", f"{address.broker_options(plan)} --loglevel=error"
        )
        self._errors: list[str] = []
        self._in_error: list[str] = []
        self._inquiry = threading.Thread(target=self._find_who_erred, daemon=True)
        self._log = helics.ffi.callback("void(int, const char*, const char*, void*)", self._note_log)
        helics.helicsBrokerSetLoggingCallback(self._broker, self._log, helics.ffi.NULL)
        self.run_is_over = False
        """Whether our own federates have all finished."""
        self.healthy_at_s: dict[str, float] = {}
        """When each external federate was last seen to move, or to wait for others."""

    def ready(self) -> set[str]:
        """The federates that have joined and asked to start."""
        return {name for name, (_, core) in self._states().items() if core != "connected"}

    def has_left(self, name: str) -> bool:
        return self._states().get(name, ("", ""))[0] == "disconnected"

    def fault(self) -> VoltfedError | None:
        """The error that an external federate has raised in HELICS, which passes it on without a name."""
        if not self._errors:
            return None
        self._inquiry.join(_TIME_TO_ANSWER_S)
        self._find_who_erred()
        culprits = [name for name in self._in_error if not self._plan.is_built_in(name)]
        if not (self._in_error or helics.helicsBrokerIsConnected(self._broker)):
            culprits = list(self._plan.buses)
        if not culprits:
            return None
        return VoltfedError(
            f"Federate {' or '.join(map(repr, culprits))} reported an error: {self._errors[-1]}"
        )

    def watch_externals(self) -> None:
        # A thread each, because a query to a frozen or killed federate never returns.
        for name in self._plan.buses:
            self.healthy_at_s[name] = waking_s()
            threading.Thread(target=self._watch, args=(name,), daemon=True).start()

    def _note_log(self, level: int, source: Any, message: Any, _: Any) -> None:
        origin, text = (helics.ffi.string(part).decode(errors="replace") for part in (source, message))
        # What the broker passes on from a federate has no origin.
        if origin or not text or self._errors:
            return
        self._inquiry.start()
        self._errors.append(text)
        # A global error ends the broker. Holding it up here puts our question ahead of that.
        time.sleep(_TIME_TO_ASK_S)

    def _find_who_erred(self) -> None:
        if not self._in_error:
            self._in_error = [name for name, (state, _) in self._states().items() if state == "error"]

    def _watch(self, name: str) -> None:
        granted_s, idle_beats = None, 0
        while not self.has_left(name):
            times = self._query(name, "current_time")
            holds_its_grant = "exec" in times and times["exec"] <= times["granted_time"] == granted_s
            if not holds_its_grant:
                self.healthy_at_s[name] = waking_s()
            granted_s = times.get("granted_time")
            idle = self.run_is_over and times.get("exec", 0) > _END_OF_TIME_S > (granted_s or 0)
            idle_beats = idle_beats + 1 if idle else 0
            if idle_beats == _BEATS_BEFORE_RELEASE:
                self._release(name)
            time.sleep(BEAT_S)

    def _release(self, name: str) -> None:
        """Now and then HELICS fails to grant the end of time, though all ask for it. This order does."""
        helics.helicsBrokerSendCommand(self._broker, name, "terminate", helics.helicsErrorInitialize())

    def _states(self) -> dict[str, tuple[str, str]]:
        """Each federate's state, and its core's."""
        state = self._query("root", "current_state")
        cores = {core["attributes"]["id"]: core["state"] for core in state.get("cores", ())}
        return {
            federate["attributes"]["name"]: (
                federate["state"],
                cores.get(federate["attributes"]["parent"], ""),
            )
            for federate in state.get("federates", ())
        }

    def _query(self, target: str, question: str) -> dict[str, Any]:
        query = helics.helicsCreateQuery(target, question)
        answer = helics.helicsQueryBrokerExecute(query, self._broker)
        helics.helicsQueryFree(query)
        return answer if isinstance(answer, dict) else {}
