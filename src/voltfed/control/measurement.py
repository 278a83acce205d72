"""What an agent measures at its own bus."""

from typing import Final

from voltfed.control.site import Site


class Flows:
    """Where measurements get their branches' flows from, if an agent asks."""

    def at(self, first: int, count: int) -> list[complex]:
        return [0j] * count


_NO_FLOWS: Final = Flows()


class Measurement:
    """The agent's own bus and inverter, as sampled at `time_us` and handed over at `received_us`.

    Attributes
    ----------
    q_kvar, p_kw : float
        What the inverter feeds in.
    p_available_kw, q_limit_kvar : float
        The active power that it feeds in if left alone, and the most reactive power in either direction.
    p_lowest_kw, p_highest_kw : float
        The range of its active power. For PV that is from 0 to `p_available_kw`.

    Examples
    --------
    >>> Measurement(0, 0, 1.06, q_kvar=0.0, p_kw=8.0, p_available_kw=8.0, q_limit_kvar=6.0).voltages_pu
    [1.06]
    """

    def __init__(
        self,
        time_us: int,
        received_us: int,
        voltage_pu: float,
        q_kvar: float,
        p_kw: float,
        p_available_kw: float,
        q_limit_kvar: float,
    ) -> None:
        self.time_us = time_us
        self.received_us = received_us
        self.voltage_pu = voltage_pu
        self.q_kvar = q_kvar
        self.p_kw = p_kw
        self.p_available_kw = p_available_kw
        self.q_limit_kvar = q_limit_kvar
        self.p_lowest_kw = 0.0
        self.p_highest_kw = p_available_kw
        self.der = 0
        """Which of `site.ders` this is of. -1 stands for all of them."""
        self._flows = _NO_FLOWS
        self._first_node = 0

    def room_kw(self, upward: bool) -> float:
        """How much more, or how much less, than `p_available_kw` it can feed in."""
        return self.p_highest_kw - self.p_available_kw if upward else self.p_available_kw - self.p_lowest_kw

    @property
    def flows(self) -> list[complex]:
        """For each of `site.phases`, P + jQ towards the slack in the bus's own branch, over the voltage, as
        a share of the branch's rating. It is 0 if there is no rating.
        """
        return self._flows.at(self._first_node, len(self.voltages_pu))

    @property
    def loading(self) -> float:
        """That branch's highest current, as a share of its rating."""
        return max([abs(flow) for flow in self.flows])

    @property
    def voltages_pu(self) -> list[float]:
        """One for each of `site.phases`."""
        return [self.voltage_pu]

    @property
    def ders(self) -> list["Measurement"]:
        """One for each of `site.ders`, with the mean voltage of its phases."""
        return [self]


class PhaseMeasurement(Measurement):
    """A bus by phase, or with several DERs. Its powers are sums, and its voltage is its worst phase's."""

    def __init__(
        self, site: Site, time_us: int, received_us: int, voltages_pu: list[float], ders: list[Measurement]
    ) -> None:
        lowest_pu, highest_pu = min(voltages_pu), max(voltages_pu)
        worst_pu = highest_pu if highest_pu - site.v_max_pu >= site.v_min_pu - lowest_pu else lowest_pu
        super().__init__(time_us, received_us, worst_pu, 0.0, 0.0, 0.0, 0.0)
        self.der = -1
        self._voltages_pu = voltages_pu
        self._ders = ders
        for number, der in enumerate(ders):
            der.der = number
            self.q_kvar += der.q_kvar
            self.p_kw += der.p_kw
            self.p_available_kw += der.p_available_kw
            self.q_limit_kvar += der.q_limit_kvar
            self.p_lowest_kw += der.p_lowest_kw
            self.p_highest_kw += der.p_highest_kw

    @property
    def voltages_pu(self) -> list[float]:
        return self._voltages_pu

    @property
    def ders(self) -> list[Measurement]:
        return self._ders


def blank_measurement(site: Site, time_us: int) -> Measurement:
    """A bus whose inverters have nothing to give, and whose voltages ask for nothing."""
    middle_pu = (site.v_min_pu + site.v_max_pu) / 2
    ders = [Measurement(time_us, time_us, middle_pu, 0.0, 0.0, 0.0, 0.0) for _ in site.ders]
    return PhaseMeasurement(site, time_us, time_us, [middle_pu] * len(site.phases), ders)
