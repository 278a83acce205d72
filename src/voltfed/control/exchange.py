"""The shape of the baselines that share one value with their neighbours in each iteration."""

from voltfed.control.actuator import Drive
from voltfed.control.agent import Measurement, Message, Site
from voltfed.control.primal_dual import Neighbourhood, PrimalDualAgent, Steps


class ExchangeAgent(PrimalDualAgent):
    """Shares `offer`, then calls `update` once all neighbours have, or near the end of the period."""

    def __init__(self, site: Site, steps: Steps, drive: Drive) -> None:
        super().__init__(site, steps, drive)
        self.neighbourhood = Neighbourhood(self)
        self.offered = 0.0
        self.began_us = 0
        self.waiting = False

    def offer(self) -> float:
        raise NotImplementedError

    def update(self) -> float:
        """Return the new setpoint."""
        raise NotImplementedError

    def on_measurement(self, measurement: Measurement) -> None:
        self.observe(measurement)
        self.offered = self.offer()
        self.began_us = self.now_us()
        self.waiting = True
        for peer in self.neighbourhood.peers:
            self.send(peer.slot, "offer", self.offered, self.began_us)
        self.set_timer(self.site.period_us * 9 // 10)
        self._finish_if_heard()

    def on_message(self, message: Message) -> None:
        self.neighbourhood.peers[message.sender].hear(message.value, message.iteration)
        self._finish_if_heard()

    def on_timer(self, tag: int) -> None:
        self._finish()

    def _finish_if_heard(self) -> None:
        # Clocks need not agree: an offer from within half a period counts as this iteration's.
        if self.neighbourhood.heard_all(max(self.began_us - self.site.period_us // 2, 0)):
            self._finish()

    def _finish(self) -> None:
        if self.waiting:
            self.waiting = False
            self.actuator.apply(self.update())
