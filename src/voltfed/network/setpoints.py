"""The setpoints that a node's inverters hold, and how promptly its agents ordered them."""


class Inverter:
    """The setpoint that one DER holds."""

    def __init__(self) -> None:
        self.q_kvar = 0.0
        self.curtail_kw = 0.0

    def set(self, q_kvar: float, curtail_kw: float) -> None:
        self.q_kvar = q_kvar
        self.curtail_kw = curtail_kw


class Tally:
    """The sum and the largest of some durations."""

    def __init__(self) -> None:
        self.total_us = 0
        self.longest_us = 0

    def add(self, duration_us: int) -> None:
        self.total_us += duration_us
        if duration_us > self.longest_us:
            self.longest_us = duration_us


class SetpointLog:
    def __init__(self) -> None:
        self.count = 0
        self.ordered_us = -1
        self.basis_us = -1
        """When the last setpoint was ordered, and when the oldest data behind it was taken."""
        self.iteration_time = Tally()
        self.data_age = Tally()
        self.least_curtail_kw = 0.0

    def add(self, now_us: int, measured_us: int, basis_us: int, curtail_kw: float) -> None:
        self.count += 1
        self.iteration_time.add(now_us - measured_us)
        self.data_age.add(now_us - basis_us)
        self.ordered_us, self.basis_us = now_us, basis_us
        if curtail_kw < self.least_curtail_kw:
            self.least_curtail_kw = curtail_kw

    def note_stall(self, now_us: int, period_us: int) -> None:
        """An agent that is cut off may order nothing, so the age of its data would never be tallied."""
        if self.ordered_us >= 0:
            self.data_age.longest_us = max(self.data_age.longest_us, now_us - self.ordered_us - period_us)
