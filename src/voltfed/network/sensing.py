"""When an agent measures, and what it then sees."""

from typing import Any

from voltfed.control.measurement import Flows, Measurement, PhaseMeasurement
from voltfed.control.site import Site
from voltfed.network.draws import Draws


class StepFlows(Flows):
    """Most agents never ask, so the plant's array is only read for the first that does."""

    def __init__(self, pairs: Any, nodes: Any) -> None:
        self.pairs = pairs
        self.nodes = nodes
        self.flows: list[complex] | None = None

    def at(self, first: int, count: int) -> list[complex]:
        if self.flows is None:
            known = len(self.pairs) > 0
            self.flows = self.pairs.view(complex)[self.nodes].tolist() if known else [0j] * len(self.nodes)
        return self.flows[first : first + count]


class Frame:
    """One solved step: a list per quantity, with an entry for each of a host's nodes or DERs."""

    def __init__(
        self,
        time_us: int,
        flows: Flows,
        voltage_pu: list[float],
        q_kvar: list[float],
        p_kw: list[float],
        p_available_kw: list[float],
        q_limit_kvar: list[float],
    ) -> None:
        self.time_us = time_us
        self.flows = flows
        self.voltage_pu = voltage_pu
        self.q_kvar = q_kvar
        self.p_kw = p_kw
        self.p_available_kw = p_available_kw
        self.q_limit_kvar = q_limit_kvar
        self.p_lowest_kw: list[float] = []
        self.p_highest_kw: list[float] = []
        """Both are empty with PV alone."""

    def measurement(self, der: int, now_us: int, voltage_pu: float) -> Measurement:
        own = Measurement(
            self.time_us,
            now_us,
            voltage_pu,
            self.q_kvar[der],
            self.p_kw[der],
            self.p_available_kw[der],
            self.q_limit_kvar[der],
        )
        if self.p_lowest_kw:
            own.p_lowest_kw, own.p_highest_kw = self.p_lowest_kw[der], self.p_highest_kw[der]
        return own


class History:
    """The latest frames, as far back as any agent's measurement is delayed."""

    def __init__(self, step_us: int, longest_delay_us: int) -> None:
        self.step_us = step_us
        self.length = longest_delay_us // step_us + 2
        self.frames: list[Frame] = []

    def add(self, frame: Frame) -> None:
        if len(self.frames) < self.length:
            self.frames.append(frame)
        else:
            self.frames[frame.time_us // self.step_us % self.length] = frame

    def at(self, time_us: int) -> Frame:
        return self.frames[time_us // self.step_us % self.length]


class Clock:
    """An agent's own time. `rate` is the true time that passes per unit of it."""

    def __init__(self, period_us: int, phase_us: int, rate: float) -> None:
        self.period_us = period_us
        self.phase_us = phase_us
        self.rate = rate
        self.ticks = 0

    def true_us(self, own_us: int) -> int:
        return own_us if self.rate == 1.0 else int(own_us * self.rate)

    def first_tick_us(self, from_us: int) -> int:
        self.ticks = max(int((from_us - self.phase_us) / (self.period_us * self.rate)) - 1, 0)
        while (tick_us := self.next_tick_us()) < from_us:
            pass
        return tick_us

    def next_tick_us(self) -> int:
        self.ticks += 1
        return self.phase_us + self.true_us((self.ticks - 1) * self.period_us)


class Distortion:
    """A fault that turns a number x into gain·x + offset, for a time."""

    def __init__(self, start_us: int, end_us: int, gain: float, offset: float) -> None:
        self.start_us = start_us
        self.end_us = end_us
        self.gain = gain
        self.offset = offset


def distorted(value: float, faults: list[Distortion], time_us: int) -> float:
    for fault in faults:
        if fault.start_us <= time_us < fault.end_us:
            return fault.gain * value + fault.offset
    return value


class Sensor:
    """On a balanced grid. `node` and `der` are its places in a frame's lists."""

    def __init__(self, node: int, der: int, history: History, delay_us: int, noise_pu: Draws | None) -> None:
        self.node = node
        self.der = der
        self.history = history
        self.delay_us = delay_us
        self.noise_pu = noise_pu
        self.quantum_pu = 0.0
        self.faults: list[list[Distortion]] = []
        """For each of the site's phases, if there are any."""

    def read(self, site: Site, now_us: int) -> Measurement:
        frame = self.history.at(now_us - self.delay_us)
        return self.with_flows(frame.measurement(self.der, now_us, self.voltage_pu(frame, self.node)), frame)

    def with_flows(self, measurement: Measurement, frame: Frame) -> Measurement:
        measurement._flows, measurement._first_node = frame.flows, self.node
        return measurement

    def voltage_pu(self, frame: Frame, node: int) -> float:
        noise_pu = self.noise_pu
        voltage_pu = frame.voltage_pu[node] + (0.0 if noise_pu is None else noise_pu.take())
        if self.faults:
            voltage_pu = distorted(voltage_pu, self.faults[node - self.node], frame.time_us)
        return round(voltage_pu / self.quantum_pu) * self.quantum_pu if self.quantum_pu else voltage_pu


class PhaseSensor(Sensor):
    """By phase, or for a bus with several DERs. `node` and `der` are the places of the site's first."""

    def read(self, site: Site, now_us: int) -> Measurement:
        frame = self.history.at(now_us - self.delay_us)
        voltages_pu = [self.voltage_pu(frame, self.node + number) for number in range(len(site.phases))]
        ders = []
        for number, der in enumerate(site.ders):
            total_pu = 0.0
            for place in der.places:
                total_pu += voltages_pu[place]
            ders.append(frame.measurement(self.der + number, now_us, total_pu / len(der.places)))
        return self.with_flows(PhaseMeasurement(site, frame.time_us, now_us, voltages_pu, ders), frame)
