"""Run the benchmarks named on the command line, or all of them: python -m benchmarks [NAME...]"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import federation, local, peer, phases, radio, scale, stability, tools
from benchmarks.measuring import case_of
from voltfed import _compiled

BENCHMARKS = {
    "local": local.against_matrix_loop,
    "own-agent": local.users_agents,
    "optimum": local.the_optimum,
    "opendss": phases.against_bare_opendss,
    "startup": local.start_up,
    "scale": local.large_grid,
    "huge": scale.a_hundred_thousand_buses,
    "huge-federation": scale.as_a_federation,
    "duration": local.ten_times_the_duration,
    "sweep": local.sweep_on_two_cores,
    "safety": stability.search_for_harm,
    "mosaik": peer.against_mosaik,
    "federation": federation.against_bare_helics,
    "cuts": federation.grants_against_crossings,
    "stepping": federation.bounds_against_windows,
    "per-der": federation.a_federate_per_der,
    "soak": federation.soak,
    "four-hours": federation.four_hours,
    "csma": radio.against_ns3s_radio,
    "ns3": tools.against_ns3,
    "gridlabd": tools.against_gridlabd,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. The benchmarks are {', '.join(BENCHMARKS)}.")
    print(f"{os.cpu_count()} cores; voltfed is {'compiled' if _compiled.in_use() else 'plain Python'}")
    case_of("paper")  # The first import of a grid is slow, and no benchmark should pay for it.
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}", flush=True)
        BENCHMARKS[name]()
