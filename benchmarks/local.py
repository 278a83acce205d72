"""The local engine and the command."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import voltfed
from benchmarks.matrix_loop import matrix_loop
from benchmarks.measuring import (
    VOLTFED,
    case_of,
    command_peak_mb,
    race,
    require,
    settings,
    show,
    show_race,
    timed,
)
from voltfed.engine.closed_loop import ClosedLoop, LocalControl
from voltfed.engine.power_system import PowerSystem
from voltfed.network.traffic import Traffic
from voltfed.study.batch import Resources
from voltfed.study.sweep import run_sweep

LOSSY_ASYNC = {"controller.kind": "async", "network.delay": "100ms", "network.loss": 0.1}
LARGE = {
    "grid.simbench": "1-MVLV-urban-all-0-sw",
    "grid.slack": "source",
    "ders.pv_kw": [4.25, 8.5],
    "time.duration": "10min",
}


def against_matrix_loop():
    runs = {
        "nested": ({}, 1.3),
        "async": (LOSSY_ASYNC, 2.5),
        "adaptive": (LOSSY_ASYNC | {"controller.kind": "adaptive"}, 1.3),
        "no controller": ({"controller.kind": "none"}, 0.6),
    }
    (loop_s, quick_loop_s, *times_s), (avv_pu, _, *results) = race(
        lambda: matrix_loop(case_of("paper")),
        lambda: matrix_loop(case_of("paper"), on_voltfeds_plant=True),
        *(partial(voltfed.run, "paper", overrides, baseline=False) for overrides, _ in runs.values()),
    )
    require(np.isclose(results[0].summary["avv_pu"], avv_pu, rtol=1e-6), "the matrix loop gave another AVV")
    show_race("the matrix loop on voltfed's plant", quick_loop_s, ("the matrix loop", loop_s))
    for (name, (_, most)), own_s, result in zip(runs.items(), times_s, results, strict=True):
        show_race(
            f"{name}, {result.summary['messages_sent']:,} messages", own_s, ("the matrix loop", loop_s), most
        )


class Chatter(voltfed.Agent):
    """A user's agent in plain Python, which only talks."""

    def on_measurement(self, measurement):
        for neighbour in self.site.neighbours:
            self.send(neighbour.slot, "voltage", measurement.voltage_pu)

    def on_message(self, message):
        self.heard_pu = message.value


def users_agents():
    own, ours = (case_of("default", {"controller.kind": kind}) for kind in (f"{__name__}:Chatter", "nested"))
    show(
        "per message, in plain Python", _message_us(own)[0], "µs", ("nested, compiled", _message_us(ours)[0])
    )


def the_optimum():
    joint = {"controller.kind": "optimum", "controller.power": "joint", "controller.curtail_weight": 10}
    wall_s, _ = timed(voltfed.run, "paper", joint | {"grid.max_loading": 1.0}, baseline=False)
    show("four hours of the joint optimum under a loading limit", wall_s, "s", most=600)


def start_up():
    show("voltfed --help", timed(subprocess.check_output, [*VOLTFED, "--help"], repeats=5)[0], "s", most=0.3)
    one_step = "import voltfed; voltfed.run('default', {'time.duration': '2s'})"
    one_step_s, _ = timed(subprocess.run, [sys.executable, "-c", one_step], check=True, repeats=3)
    show("a new process runs, stores and loads one step", one_step_s, "s", most=2)


def _message_us(case):
    """Time in the agents and links alone, per message. Also the first and last highest voltage."""
    control, spent_s = LocalControl(case), []
    agents = control.agents
    control.run = lambda end_us: spent_s.append(timed(agents.host.run, end_us)[0])
    highest_pu = [state.voltage_pu.max() for state in ClosedLoop(PowerSystem(case), control)]
    traffic = Traffic()
    traffic.count(agents.host.nodes)
    return 1e6 * sum(spent_s) / traffic.totals()["messages_sent"], highest_pu


def large_grid():
    case = case_of("default", LARGE)
    wall_s, peak_mb = timed(command_peak_mb, "run", "default", *settings(LARGE))
    show(f"{len(case.grid.tree):,} buses, 10 minutes, with the report", wall_s, "s")
    show("peak memory", peak_mb, "MB", most=2000)
    large_us, highest_pu = _message_us(case)
    show("highest voltage at first, above 1 pu by", highest_pu[0] - 1, "pu")
    show("and in the last minute, by", np.mean(highest_pu[-30:]) - 1, "pu")
    show("per message", large_us, "µs", ("96 buses", _message_us(case_of("paper"))[0]), most=1.5)


def ten_times_the_duration():
    (short_s, short_mb), (long_s, long_mb) = (
        timed(command_peak_mb, "run", "paper", *settings({"time.duration": hours})) for hours in ("4h", "40h")
    )
    show("40 hours", long_s, "s", ("4 hours", short_s), most=10)
    show("peak memory", long_mb, "MB", ("4 hours", short_mb), most=1.1)


def sweep_on_two_cores():
    def runs_per_minute(workers):
        with TemporaryDirectory() as folder:
            wall_s, _ = timed(run_sweep, "paper", {"seed": range(8)}, {}, Path(folder), Resources(workers))
        return 8 * 60 / wall_s

    two = runs_per_minute(2)  # First, so that it is the one to pay for starting the workers' server.
    show("two cores", two, "runs/min", ("one core", runs_per_minute(1)), least=1.7)
