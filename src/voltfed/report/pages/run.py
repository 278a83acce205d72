"""The report of one run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from voltfed.controllers.catalogue import find_controller
from voltfed.errors import InputError, VoltfedError, suggestion
from voltfed.report import companions
from voltfed.report.overview import Overview
from voltfed.report.pages import findings
from voltfed.report.pages.findings import Finding
from voltfed.report.pages.interactive import write_interactive
from voltfed.report.pages.traffic import link_table, timing_table, traffic_plot
from voltfed.report.plots import costs
from voltfed.report.plots.description import Plot
from voltfed.report.plots.devices import contributions_plot
from voltfed.report.plots.feeder import FeederMap, choose_frames, feeder_data, layers_of
from voltfed.report.plots.feeder_views import FeederViews
from voltfed.report.plots.message_chart import message_plot
from voltfed.report.plots.timeline import UNCONTROLLED, near_limits, run_timeline
from voltfed.report.replay import replay
from voltfed.report.request import NONE, OPTIMUM, Request
from voltfed.report.rerun import stored_max_loading
from voltfed.results import layout
from voltfed.results.headlines import headlines_of
from voltfed.results.reader import RunFolder
from voltfed.scenario.controller import ControllerSettings
from voltfed.scenario.fields import US_PER_S


def write_report(folder: Path, request: Request | None = None) -> Path:
    """Write `report.html` into a results folder, complete or not, and return its path."""
    return RunReport(folder, request or Request()).write()


class RunReport:
    def __init__(self, folder: Path, request: Request) -> None:
        self.run, self.request = RunFolder(folder), request
        self.omissions: list[str] = []
        """What the report cannot show and why, and the warnings of the runs beside this one."""
        self.findings: list[Finding] = []
        self.plots: list[Plot] = []
        self.views: FeederViews | None = None
        self.others: dict[str, Overview] = {}
        self.links = self.run.links()
        if self.run.summary["steps"]:
            self._analyse()

    def write(self) -> Path:
        run, views = self.run, self.views
        if self.request.figures and views:
            from voltfed.report.plots.on_paper import save_plots

            save_plots([*self.plots, *map(views.map, views.layers[1:])], run.folder / layout.REPORT_FIGURES)
        columns = {"This run": run.summary} | {one.label: one.summary for one in self.others.values()}
        return write_interactive(
            run.folder / layout.REPORT,
            "run.html",
            self.plots,
            {"feeder": feeder_data(views.overview, views.feeder, views.layers, views.frame, views.bus)}
            if views
            else {},
            report=self,
            run=run.run,
            summary=run.summary,
            columns=columns,
            headlines=headlines_of(*columns.values()),
            tables=[timing_table(run.summary), link_table(self.links)] if len(self.links) else [],
            changes=findings.change_table(run.summary.get("changes", ())),
            folder=layout.REPORT_FIGURES if self.request.figures else None,
            scenario=(run.folder / layout.SCENARIO).read_text(encoding="utf-8"),
        )

    def _analyse(self) -> None:
        run, request = self.run, self.request
        overview = Overview(run, run.run["controller"], stored_max_loading(run))
        feeder = FeederMap(run, overview.nodes)
        bus = self._chosen_bus(feeder)
        step = overview.worst_step if request.at_us is None else self._step_at(request.at_us, "--at")
        if request.messages_us:
            self._step_at(request.messages_us[0], "--messages")
        beside = dict(self._companions())
        labels = {NONE: UNCONTROLLED, OPTIMUM: "Optimum"}
        self.others = {kind: Overview(one, labels.get(kind, kind)) for kind, one in beside.items()}
        for kind in sorted(beside.keys() - {NONE}):
            self.omissions += [f"Under {kind}: {warning}" for warning in beside[kind].run["warnings"]]
        uncontrolled = self.others.get(NONE)
        if uncontrolled or (request.baseline and not companions.is_controlled(run)):
            companions.compare_with_none(run, uncontrolled.summary if uncontrolled else None)
        overview.frame_steps = choose_frames(overview, feeder, uncontrolled is not None, [step])
        if uncontrolled:
            uncontrolled.frame_steps = overview.frame_steps

        self.findings = findings.findings(overview, uncontrolled)
        layers = list(layers_of(overview, feeder, uncontrolled))
        limits_pu = near_limits([overview, *self.others.values()])
        frame = int(np.searchsorted(overview.frame_steps, step))
        self.views = views = FeederViews(overview, feeder, layers, limits_pu, frame, bus)
        timeline = run_timeline(overview, list(self.others.values()))
        self.plots = [
            timeline,
            views.map(layers[0]),
            views.profile(),
            views.bus_traces(timeline.panels[-1].shades),
        ]
        if (run.has(layout.STORAGE) or run.has(layout.CHARGING)) and companions.is_controlled(run):
            self.plots.append(contributions_plot(overview))
        if uncontrolled and findings.is_curtailed(run.summary):
            self._add_curtailment(costs.curtailment(overview, uncontrolled), feeder)
        if OPTIMUM in beside:
            self.findings.append(findings.against_optimum(overview, self.others[OPTIMUM]))
        if request.messages_us:
            self._add_messages(request.messages_us, feeder.buses.index[bus])
        if len(self.links):
            self.plots.append(traffic_plot(self.links))

    def _chosen_bus(self, feeder: FeederMap) -> int:
        name = self.request.bus or self.run.summary["avv_bus"]
        name = self.run.run["aliases"].get(name, name)
        if name not in feeder.buses.index:
            raise InputError(
                f"--bus: {self.run.folder} has no bus {name!r}.{suggestion(name, feeder.buses.index)}"
            )
        return list(feeder.buses.index).index(name)

    def _step_at(self, time_us: int, option: str) -> int:
        step_us, steps = round(float(self.run.run["step_s"]) * US_PER_S), int(self.run.summary["steps"])
        if time_us >= steps * step_us:
            raise InputError(f"{option}: {self.run.folder} ends at {steps * step_us / US_PER_S:g} s.")
        return time_us // step_us

    def _companions(self) -> Iterator[tuple[str, RunFolder]]:
        run, request = self.run, self.request
        kinds = [NONE] * (request.baseline and companions.is_controlled(run)) + list(request.beside)
        kinds += [kind for kind in companions.kept_kinds(run) if kind != NONE]
        for kind in request.beside:
            find_controller(ControllerSettings.model_validate({"kind": kind}))
        for kind in dict.fromkeys(kinds):
            try:
                yield kind, companions.companion(run, kind)
            except VoltfedError as error:
                subject = "without control" if kind == NONE else f"under {kind}"
                self.omissions.append(f"The scenario {subject} is not drawn: {str(error).rstrip('.')}.")

    def _add_curtailment(self, table: pd.DataFrame, feeder: FeederMap) -> None:
        if table["curtailed_kwh"].any():
            self.findings.append(findings.who_pays(table))
            self.plots.append(costs.curtailment_plot(table, feeder))

    def _add_messages(self, window_us: tuple[int, int], bus: str) -> None:
        try:
            exchange = replay(self.run, window_us, bus)
            if not exchange.messages:
                raise VoltfedError(f"the agents near {bus!r} sent each other none in that window")
            self.plots.append(message_plot(exchange, self.run.run["step_s"]))
        except VoltfedError as error:
            self.omissions.append(f"The messages are not drawn: {str(error).rstrip('.')}.")
