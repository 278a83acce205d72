"""`voltfed.Simulation`: the local engine, one step at a time."""

import shutil
import weakref
from collections.abc import Mapping
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING

from voltfed.engine.case import Case
from voltfed.engine.local import LocalRun
from voltfed.errors import InputError, VoltfedError
from voltfed.results.harm import voltage_warnings
from voltfed.scenario.files import Source, load_scenario
from voltfed.study.commands import HeldCommands, Setpoints
from voltfed.study.running import later_warnings, result_of, warn_of
from voltfed.study.step import Labels, Step

if TYPE_CHECKING:
    from voltfed.report.result import Result


class Simulation:
    """A scenario that is solved step by step. It gives the numbers of `run`, to the last bit.

    Parameters
    ----------
    scenario, overrides
        As for `run`.

    Examples
    --------
    Absorb 1 kvar at the bus with the highest voltage:

    >>> simulation = Simulation("default", {"controller.kind": "none", "time.duration": "10s"})
    >>> now = simulation.reset()
    >>> highest = now.voltages_pu.idxmax()
    >>> while not simulation.done:
    ...     now = simulation.step(q_kvar={highest: -1.0})
    >>> simulation.result().reactive[highest].tolist()
    [0.0, -1.0, -1.0, -1.0, -1.0]
    """

    def __init__(self, scenario: Source, overrides: Mapping[str, object] | None = None) -> None:
        self._scenario = load_scenario(scenario, overrides)
        self._unused_case: Case | None = Case(self._scenario)
        self._episode: _Episode | None = None
        warn_of(self._unused_case.design.warnings)

    def reset(self, seed: int | None = None) -> Step:
        """Start from the beginning, with new agents and no commands, and solve the first step.

        Parameters
        ----------
        seed : int, optional
            In place of the scenario's, for this run alone.
        """
        scenario = self._scenario
        if seed is not None:
            if isinstance(seed, bool) or not hasattr(seed, "__index__") or seed < 0:
                raise InputError(f"seed = {seed!r}: expected a whole number, 0 or more.")
            scenario, self._unused_case = scenario.model_copy(update={"seed": int(seed)}), None
        # A controller may keep state of its own, so no case runs twice.
        case, self._unused_case, self._episode = self._unused_case or Case(scenario), None, None
        self._episode = _Episode(case)
        return self._episode.step()

    def step(self, q_kvar: Setpoints = None, curtail_kw: Setpoints = None) -> Step:
        """Solve the next step.

        Commands need `controller.kind = "none"`. Each holds until it is changed, and is clipped in each step
        to what the inverter can give.

        Parameters
        ----------
        q_kvar : dict or pandas.Series, optional
            The reactive power to inject in kvar, by column of `Result.reactive`.
        curtail_kw : dict or pandas.Series, optional
            How many kW less than the available power to feed in, by the same columns.

        DERs at one column share its command. A key such as `"BUS/battery"`, from the index of
        `Step.device_kw`, commands one device. Negative curtailment discharges a battery or slows a charger.
        """
        episode = self._begun()
        if episode.run.recorder.closed:
            raise VoltfedError(
                "The run has ended. `result()` has its results, and `reset()` starts it again."
            )
        if q_kvar is not None or curtail_kw is not None:
            if (kind := self._scenario.controller.kind) != "none":
                raise InputError(f'Commands need controller.kind = "none". Here {kind} sets the DERs.')
            episode.commands.update(q_kvar=q_kvar, curtail_kw=curtail_kw)
        return episode.step()

    @property
    def done(self) -> bool:
        """Whether the last step has been solved."""
        return self._episode is not None and self._episode.run.loop.done

    def result(self) -> "Result":
        """The steps so far. Before the last, the summary has `complete` false and no `worse_than_none`."""
        run = self._begun().run
        if not run.recorder.closed:
            run.recorder.flush()
        result = result_of(run.recorder.folder, baseline=self.done)
        warn_of([*later_warnings(run.case, run.recorder.folder), *voltage_warnings(result.summary)])
        return result

    def _begun(self) -> "_Episode":
        if self._episode is None:
            raise VoltfedError("Call `reset()` first. It solves the first step.")
        return self._episode


class _Episode:
    """One run. It is recorded in a temporary folder, so that memory does not grow with its length."""

    def __init__(self, case: Case) -> None:
        folder = Path(mkdtemp(prefix="voltfed-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self.run = LocalRun(case, folder)
        self.labels = Labels(case, self.run.recorder.columns)
        self.commands = HeldCommands(self.labels)

    def step(self) -> Step:
        number = self.run.loop.steps_solved
        return Step(self.labels, number, self.run.step(self.commands.command(self.run.loop.system, number)))
