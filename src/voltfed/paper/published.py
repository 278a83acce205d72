"""The figures published in the case study of Zhan et al. (2025), for comparison only."""

from typing import NamedTuple

CITATION = (
    "S. Zhan, N. G. Paterakis, W. van den Akker, A. van der Molen, J. Morren and H. Slootweg, "
    "“Distributed Online Feedback Optimization for Real-time Distribution System Voltage Regulation”, "
    "IEEE Transactions on Power Systems, 2025, DOI 10.1109/TPWRS.2025.3585607"
)
COLUMN_NOTE = "Each “Paper” column holds the published value of the column to its left."


class Approach(NamedTuple):
    avv_pu: float
    avv_ratio: float
    """To the centralised controller's, as printed."""
    losses_kwh: float


DYNAMIC = {
    "none": Approach(1.5e-2, 192, 48.2),
    "centralized": Approach(8.0e-5, 1, 64.0),
    "nested": Approach(9.9e-5, 1.2, 64.0),
    "two_metric": Approach(2.5e-3, 31, 59.3),
    "truncated": Approach(3.3e-3, 41, 57.4),
    "qu": Approach(8.6e-4, 11, 65.9),
    "droop": Approach(4.5e-4, 6, 67.8),
}
SETPOINT_DEVIATION_KVAR = 0.01
SWEEPS = 10
ITERATIONS_TO_CONVERGE = 60

OBJECTIVES = {
    "cost": {"avv_pu": 9.9e-5, "deviation_pu": 2.3e-4, "reactive_kvarh": 390.9, "losses_kwh": 64.0},
    "weighted": {"avv_pu": 3.0e-5, "deviation_pu": 6.3e-4, "reactive_kvarh": 460.4, "losses_kwh": 65.4},
}

AVAILABLE_KWH = 2000.7
GENERATED_KWH = {"cost": 1847.2, "weighted": 1649.7}
