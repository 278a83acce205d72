"""Warnings about the network, clocks and failures of a scenario.

One scenario is run under several controllers, so a key that one of them has no use for is not an error.
A key at its default is no statement, and gets no warning.
"""

from typing import TYPE_CHECKING

from voltfed.engine.notices.links import beyond_radio_range, unused_network_keys
from voltfed.engine.notices.nodes import unused_clock_keys, unused_failure_keys, unused_faults
from voltfed.engine.notices.progress import after_run, slow_iteration

if TYPE_CHECKING:
    from voltfed.engine.case import Case

__all__ = ["after_run", "before_run"]


def before_run(case: "Case") -> list[str]:
    unused = (
        *unused_network_keys(case),
        *unused_clock_keys(case),
        *unused_failure_keys(case),
        *unused_faults(case),
    )
    idle = dict.fromkeys(f"{key} has no effect: {cause}." for key, cause in unused)
    return [*idle, *beyond_radio_range(case), *slow_iteration(case)]
