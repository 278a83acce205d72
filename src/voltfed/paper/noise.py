"""Experiment 5: measurement noise, and a margin on the limit."""

from itertools import pairwise, product

from voltfed.paper.criteria import at_least, at_most, holds_limit, ratio
from voltfed.paper.experiment import Analysis, Experiment, Runs, Variants
from voltfed.paper.measures import bus_voltage_pu, summary_table
from voltfed.paper.plots import bus_voltage_plot, metrics_plot
from voltfed.paper.setup import Setup

_MARGIN_PU = 0.002
_SHOWN_PU = 0.002


def _levels_pu(setup: Setup) -> tuple[float, ...]:
    return setup.size((0.0, 0.0005, 0.001, _SHOWN_PU, 0.005), (0.0, _SHOWN_PU))


def _variants(setup: Setup) -> Variants:
    return {
        (noise_pu, margin_pu): {"agents.noise_pu": noise_pu, "controller.margin_pu": margin_pu}
        for noise_pu, margin_pu in product(_levels_pu(setup), (0.0, _MARGIN_PU))
    }


def _analyse(setup: Setup, runs: Runs) -> Analysis:
    levels_pu, tight = _levels_pu(setup), f"{setup.case.scenario.grid.v_max - _MARGIN_PU:g} pu"
    avv_pu = {key: run.summary["avv_pu"] for key, run in runs.items()}
    jitter_pu = [float(bus_voltage_pu(runs[noise_pu, 0.0]).diff().abs().mean()) for noise_pu in levels_pu]
    claims = [
        at_least(
            "More noise makes the voltage fluctuate more.",
            "The least factor by which its mean change per step grows from one σ to the next",
            min(ratio(more, less) for less, more in pairwise(jitter_pu)),
            1,
        ),
        holds_limit(
            "The limit is kept despite noise.",
            f"The worst AVV for σ up to {levels_pu[-1]:g} pu",
            max(avv_pu[noise_pu, 0.0] for noise_pu in levels_pu),
            runs,
        ),
        at_most(
            "A slightly tighter limit mitigates the brief violations.",
            f"The worst ratio, over σ > 0, of AVV when aiming at {tight} to AVV without that margin",
            max(ratio(avv_pu[noise_pu, _MARGIN_PU], avv_pu[noise_pu, 0.0]) for noise_pu in levels_pu[1:]),
            0.5,
        ),
    ]
    shown = {
        "No noise": runs[0.0, 0.0],
        f"σ = {_SHOWN_PU:g} pu": runs[_SHOWN_PU, 0.0],
        f"σ = {_SHOWN_PU:g} pu, aiming at {tight}": runs[_SHOWN_PU, _MARGIN_PU],
    }
    table = summary_table(runs, list(_variants(setup)), "noise_pu", "margin_pu")
    lines = {"No margin": table[table["margin_pu"] == 0], f"Aiming at {tight}": table[table["margin_pu"] > 0]}
    plots = [
        bus_voltage_plot("05-noise-voltages", "under measurement noise", setup, shown),
        metrics_plot("05-noise", "AVV and its cost against the noise.", lines, "noise_pu", "Noise σ (pu)"),
    ]
    method = (
        "Each measured voltage gets synthetic Gaussian noise. The paper's text does not give its σ. "
        "AVV is always that of the true voltage against the true limit."
    )
    return Analysis(method, plots, claims)


EXPERIMENT = Experiment("Measurement noise", _analyse, _variants)
