"""What a user can ask of a run's report."""

from dataclasses import dataclass

NONE, OPTIMUM = "none", "optimum"


@dataclass(frozen=True)
class Request:
    """What a report has beyond the usual, or leaves out. Times count from the start of the run."""

    baseline: bool = True
    """Whether to run the scenario without control."""
    beside: tuple[str, ...] = ()
    """Other kinds of controller to run and draw."""
    messages_us: tuple[int, int] | None = None
    at_us: int | None = None
    bus: str | None = None
    figures: bool = False
