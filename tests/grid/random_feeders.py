"""Random small OpenDSS feeders, over the elements and properties that voltfed accepts."""

import numpy as np

BUS_NAMES = ("plain", "two words", "x!y", "a=b", "c,d", "e//f", "grüße", "it's", "(g)", "h[1]", "7")
NODES = ((1, 2, 3), (1, 2, 3), (1, 2, 3), (11, 12, 13), (4, 5, 6))
POINTS = 6


class RandomFeeder:
    """Its shapes are all of one kind, and have `POINTS` points that are about `step_s` apart."""

    def __init__(self, seed, folder, ties=0):
        self.random, self.folder, self.count = np.random.default_rng(seed), folder, 0
        self.kind, self.step_s = self.one("daily", "daily", "yearly", "duty"), self.one(10, 60, 3600)
        self.buses, self.is_closed = {"src": (1, 2, 3)}, {}
        self.lines = ["clear", "new circuit.random bus1=src basekv=.4 mvasc3=50 mvasc1=40"]
        if self.chance(0.2):
            self.lines.append(f"edit vsource.source {self.kind}={self.shape(0.98, 1.03, plain=True)}")
        self.lines.append("new linecode.cable r1=.4 x1=.2 r0=.9 x0=.5 c1=0 c0=0 units=km")
        for name in self.random.choice(BUS_NAMES, 3, replace=False):
            self.branch(str(name))
        self.lines.append(f"new load.first bus1=src kv=.4 kw=1 {self.kind}={self.shape(0, 1)}")
        for unit in (self.load, self.load, self.generator, self.pv, self.pv):
            if self.chance(0.8):
                unit()
        # OpenDSS lets these two run on without supply, so it is no reference where lines are opened.
        sources = () if ties else (self.storage, self.current_source)
        for rare in (*sources, self.capacitor, self.regulator, self.switch):
            if self.chance(0.3):
                rare()
        for _ in range(ties):
            self.tie()
        self.lines += [f"set {option}" for option in self.some("loadmult=.8", "genmult=.7", "year=4")]
        self.lines += ["set voltagebases=[.4]", "calcvoltagebases", *self.some(f"set mode={self.kind}")]
        self.lines.append("set controlmode=time")
        (folder / "Master.dss").write_text("\n".join(self.lines), encoding="utf-8")

    def chance(self, share):
        return self.random.random() < share

    def one(self, *choices):
        return choices[self.random.integers(len(choices))]

    def some(self, *choices):
        return [choice for choice in choices if self.chance(0.25)]

    def number(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def name(self, kind):
        self.count += 1
        return f"{kind}.{self.one('n', 'n', 'a b', 'c!', 'd.', 'Ü')}{self.count}"

    def new(self, kind, *properties):
        name = self.name(kind)
        self.lines.append(f'new "{name}" ' + " ".join(properties))
        return name

    def at(self, bus, phases=(0, 1, 2)):
        return '"' + ".".join([bus, *(str(self.buses[bus][phase]) for phase in phases)]) + '"'

    def any_bus(self):
        return self.one(*list(self.buses)[1:4])

    def branch(self, bus):
        above, self.buses[bus] = self.one(*self.buses), self.one(*NODES)
        ends = f"bus1={self.at(above)} bus2={self.at(bus)}"
        self.feed = self.new("line", ends, f"linecode=cable units=km length={self.number(0.05, 0.2)}")
        self.is_closed[self.feed] = True

    def tie(self):
        """It closes a loop or leads to a bus of its own, and the file may take it out in any way."""
        first = self.any_bus()
        second = self.one(*(bus for bus in self.buses if bus != first))
        if self.chance(0.3):
            second = f"far{self.count}"
            self.buses[second] = (1, 2, 3)
            self.new("load", f"bus1={second} kv=.4 kw=7")
            self.new("pvsystem", f"bus1={second}.2 phases=1 kv=.23 pmpp=4 kva=5 pf=.9")
        size = self.one("linecode=cable units=km length=.1", "switch=yes")
        name = self.new("line", f"bus1={self.at(first)} bus2={self.at(second)}", size)
        taking_out = self.one("", "", 'open "{}" 1', 'open "{}" 2', 'edit "{}" enabled=no')
        self.lines.append(taking_out.format(name))
        self.is_closed[name] = not taking_out

    def shape(self, low, high, plain=False, actual=False):
        name = self.name("loadshape").replace(" ", "")
        values = [str(self.number(low, high)) for _ in range(POINTS)]
        mult, times = f"mult=[{' '.join(values)}]", f"sinterval={self.step_s * self.one(1, 1, 1.7)}"
        if not plain and self.chance(0.25):
            hours = np.cumsum(self.random.uniform(0.5, 2, POINTS)) * self.step_s / 3600
            times = f"interval=0 hour={hours.tolist()} interpolation={self.one('avg', 'edge')}"
        elif not plain and self.chance(0.25):
            (self.folder / f"{self.count}.csv").write_text("".join(f"{float(v):07.3f}\n" for v in values))
            # In a mapped file, OpenDSS overlooks a minus sign and does not find the peak.
            mapped = self.one("yes", "no") if low >= 0 and not actual else "no"
            mult = f"memorymapping={mapped} mult=(file={self.count}.csv)"
        elif not plain and self.chance(0.25):
            mult += f" qmult={[self.number(low, high) for _ in range(POINTS)]}"
        self.lines.append(f'new "{name}" npts={POINTS} {times} {mult} useactual={"yes" if actual else "no"}')
        return '"' + name.partition(".")[2] + '"'

    def connection(self):
        bus, phases = self.any_bus(), self.one((0, 1, 2), (0, 1, 2), (0,), (2,), (1, 2))
        is_delta = len(phases) > 1 and self.chance(0.5)
        count = 1 if is_delta and len(phases) == 2 else len(phases)
        kv = 0.231 if len(phases) == 1 else 0.4
        return f"phases={count} bus1={self.at(bus, phases)} conn={'delta' if is_delta else 'wye'} kv={kv}"

    def following(self, low=0.0):
        if self.chance(0.2):
            return ""
        return f"{self.kind}={self.shape(1, 12, actual=True) if self.chance(0.25) else self.shape(low, 1.4)}"

    def out_of_range(self):
        """Far from the voltage, because some models jump at these limits and then have two solutions."""
        return self.one("vminpu=1.2 vmaxpu=1.3", "vminpu=.7 vmaxpu=.8")

    def maybe_open(self, name):
        self.lines += [f'open "{name}" term=1'] * self.chance(0.1)

    def load(self):
        power = self.one("kw=8 pf=.9", "kw=6 kvar=-2", "kva=9 pf=-.95", "xfkva=15", "kwh=1500")
        model = self.one(*(f"model={model}" for model in range(1, 8)), "model=8 zipv=[.2 .3 .5 .1 .1 .8 .5]")
        self.lines.append(f"new growthshape.g{self.count} npts=2 year=[1 3] mult=[1.1 1.02]")
        growth, curve = f"growth=g{self.count}", f"cvrcurve={self.shape(0.5, 2, plain=True)}"
        rest = self.some("status=fixed", "status=exempt", self.out_of_range(), growth, curve)
        parts = [self.following(-0.2), power]
        self.maybe_open(self.new("load", self.connection(), model, *parts[:: self.one(1, -1)], *rest))

    def generator(self):
        power, model = self.one("kw=8 pf=.9", "kw=6 kvar=-2", "kw=7 pf=1"), self.one(1, 1, 2, 4, 5, 7)
        rest = self.some("kva=7", "status=fixed", self.out_of_range(), "dutystart=.01", "maxkvar=1")
        following = self.following(self.one(0, 0, -0.5))
        self.maybe_open(self.new("generator", self.connection(), f"model={model}", following, power, *rest))

    def pv(self):
        number = self.count
        self.lines += [
            f"new xycurve.e{number} npts=4 xarray=[.1 .2 .4 1] yarray=[.75 .8 .9 .97]",
            f"new xycurve.p{number} npts=3 xarray=[0 25 100] yarray=[1.2 1 .6]",
            f"new tshape.t{number} npts=3 sinterval={self.step_s} temp=[10 70 40]",
        ]
        rest = self.some(
            *("%pmpp=60", "irradiance=.8", "%cutin=50", "%cutout=5", "kvarmax=2", "kvarmaxabs=1", "model=2"),
            *(
                "wattpriority=yes",
                "pfpriority=yes",
                "varfollowinverter=yes",
                "%pminnovars=30",
                "%pminkvarmax=70",
            ),
            *(self.out_of_range(), "limitcurrent=yes", "dutystart=.01", "temperature=50"),
            *(f"effcurve=e{number}", f"p-tcurve=p{number}", f"t{self.kind}=t{number}"),
        )
        size, reactive = (
            f"pmpp=12 kva={self.one(9, 12, 16)}",
            self.one("", "pf=.8", "pf=-.9", "kvar=4", "kvar=-5"),
        )
        following = f"{self.kind}={self.shape(0, 1.4)}" * self.chance(0.8)
        self.maybe_open(self.new("pvsystem", self.connection(), size, reactive, following, *rest))

    def storage(self):
        mode = self.one(
            "state=discharging", "state=charging", f"dispmode=follow {self.kind}={self.shape(-1, 1)}"
        )
        size = f"kwrated=8 kva=9 kwhrated={8 * 6 * self.step_s / 3600} %stored=60"
        self.new("storage", f"bus1={self.at(self.any_bus())} kv=.4", size, mode)

    def current_source(self):
        self.new("isource", f"bus1={self.at(self.any_bus())} amps=10 {self.kind}={self.shape(0, 1)}")

    def capacitor(self):
        name = self.new("capacitor", f"bus1={self.at(self.any_bus())} kv=.4 kvar=6")
        hours = f"on={2.5 * self.step_s / 3600} off={6.5 * self.step_s / 3600}"
        rule = self.one(
            "type=kvar on=4 off=-4", "type=voltage ptratio=1 on=228 off=232", f"type=time {hours}"
        )
        delays = [f"{key}={self.one(0, 1.5, 2.5) * self.step_s}" for key in ("delay", "delayoff", "deadtime")]
        self.new("capcontrol", f'capacitor="{name.partition(".")[2]}" element="{self.feed}"', rule, *delays)

    def regulator(self):
        name = self.new(
            "transformer",
            f"bus={self.at(self.any_bus())} wdg=2 bus=regulated kvs=[.4 .4] kvas=[200 200] xhl=1",
        )
        delays = [f"{key}={self.one(0, 1.5, 2.5) * self.step_s}" for key in ("delay", "tapdelay")]
        self.new(
            "regcontrol",
            f'transformer="{name.partition(".")[2]}" winding=2 vreg=115.5 band=1 ptratio=2',
            *delays,
        )
        self.new("load", f"bus1=regulated kv=.4 kw=25 {self.kind}={self.shape(0, 1.4)}")

    def switch(self):
        name = self.new("line", f"bus1={self.at(self.any_bus())} bus2=spur switch=yes")
        self.new("load", "bus1=spur kv=.4 kw=9")
        self.new("swtcontrol", f'switchedobj="{name}" delay=0 action={self.one("open", "close")}')
