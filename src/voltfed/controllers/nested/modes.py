"""What an agent does about a message that does not come: `controller.mode`."""

from voltfed.control import Measurement, Message, Problem, Site, Steps

from .agent import MEASUREMENT, PARENT, InnerLoop, NestedAgent


class WaitingAgent(NestedAgent):
    """Waits for every message, so its iterates are exactly the algorithm's, however long they take.

    When nothing has moved for a time-out, it repeats its last messages. An agent that starts late has lost
    its place, and picks an iteration number far above any in use. Whoever hears that starts over with it.
    """

    def __init__(self, site: Site, problem: Problem, steps: Steps, loop: InnerLoop) -> None:
        super().__init__(site, problem, steps, loop)
        self.progress_seen = (0, 0, MEASUREMENT)
        self.last_down = (-1, 0)

    def on_start(self) -> None:
        # Doubled, so that agents which start a microsecond apart do not look one iteration apart.
        self.iteration = 2 * self.now_us()
        if self.loop.timeout_us:
            self.set_timer(self.loop.timeout_us)

    def on_measurement(self, measurement: Measurement) -> None:
        if self.awaiting == MEASUREMENT:
            self.bus.observe(measurement)
            self._move_on_to(self.iteration + 1)

    def on_message(self, message: Message) -> None:
        if message.iteration > self.iteration + 1:
            self._move_on_to(message.iteration)
        super().on_message(message)

    def on_timer(self, tag: int) -> None:
        progress = (self.iteration, self.sweep, self.awaiting)
        if progress == self.progress_seen and self.awaiting != MEASUREMENT:
            self._repeat()
        self.progress_seen = progress
        self.set_timer(self.loop.timeout_us)

    def _move_on_to(self, iteration: int) -> None:
        if self.sweep:
            self.last_down = (self.iteration, self.sweep - 1)
        self.begin(iteration)

    def _repeat(self) -> None:
        if self.sweep:
            self.send_down(self.iteration, self.sweep - 1)
        else:
            self.send_q()
            if self.last_down[0] >= 0:
                self.send_down(self.last_down[0], self.last_down[1])
        if self.awaiting == PARENT:
            self.send_up(self.iteration, self.sweep)


class DeadlineAgent(NestedAgent):
    """Gives each sweep one time-out, then goes on with the last values heard."""

    def on_measurement(self, measurement: Measurement) -> None:
        if self.awaiting != MEASUREMENT:
            return
        self.bus.observe(measurement)
        # Numbered by the clock, so that agents agree again after a restart or a skipped period.
        self.begin(max(self.now_us() // self.site.period_us, self.iteration) + 1)
        self.set_timer(self.loop.timeout_us, self.iteration * self.loop.sweeps)

    def on_timer(self, tag: int) -> None:
        iteration, sweep = divmod(tag, self.loop.sweeps)
        if iteration == self.iteration:
            self.advance(sweep + 1)
            if self.awaiting != MEASUREMENT:
                self.set_timer(self.loop.timeout_us, tag + 1)
