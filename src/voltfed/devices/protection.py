"""Tripping on abnormal voltage, and entering service again, with the defaults of IEEE 1547-2018."""

from collections.abc import Sequence

import numpy as np

from voltfed.arrays import Floats
from voltfed.scenario.fields import US_PER_S

# Tables 11 to 13: each threshold in pu, and its clearing time in seconds.
_TRIPS = {
    "category_i": {1.20: 0.16, 1.10: 2.0, 0.70: 2.0, 0.45: 0.16},
    "category_ii": {1.20: 0.16, 1.10: 2.0, 0.70: 10.0, 0.45: 0.16},
    "category_iii": {1.20: 0.16, 1.10: 13.0, 0.88: 21.0, 0.50: 2.0},
}
# Clause 4.10.
_NORMAL_PU = (0.917, 1.05)
_DELAY_US = _RAMP_US = 300 * US_PER_S


class Protection:
    """A step's voltage counts as lasting until the next step. Each DER watches all of its own phases."""

    def __init__(
        self, category: str, rating_kva: Floats, nodes: Sequence[Sequence[int]], step_us: int
    ) -> None:
        self._rating_kva, self._step_us = rating_kva, step_us
        self._nodes = np.array([np.resize(own, 3) for own in nodes], np.intp).reshape(-1, 3)
        self._threshold_pu, clearing_s = np.array(list(_TRIPS[category].items())).T[..., np.newaxis]
        self._clearing_us = np.round(clearing_s * US_PER_S)
        self._abnormal_us = np.zeros((len(clearing_s), len(nodes)))
        self._normal_us = np.zeros(len(nodes))
        self._in_service_us = np.full(len(nodes), np.inf)
        """How long each DER has been in service. Negative while it is not."""

    def allowed_kw(self) -> Floats:
        """0 for a DER that has tripped. After its return this rises to its rating."""
        allowed_kw: Floats = self._rating_kva * np.clip(self._in_service_us / _RAMP_US, 0.0, 1.0)
        return allowed_kw

    def watch(self, voltage_pu: Floats) -> None:
        own_pu = np.nan_to_num(voltage_pu[self._nodes])  # A bus that is cut off has no voltage.
        lowest_pu, highest_pu, threshold_pu = own_pu.min(axis=1), own_pu.max(axis=1), self._threshold_pu
        is_beyond = np.where(threshold_pu > 1, highest_pu > threshold_pu, lowest_pu < threshold_pu)
        self._abnormal_us = (self._abnormal_us + self._step_us) * is_beyond
        is_normal = (lowest_pu >= _NORMAL_PU[0]) & (highest_pu <= _NORMAL_PU[1])
        self._normal_us = (self._normal_us + self._step_us) * is_normal
        returned_us = np.where(self._normal_us >= _DELAY_US, self._normal_us - _DELAY_US, -1)
        running_us = np.where(self._in_service_us >= 0, self._in_service_us + self._step_us, returned_us)
        self._in_service_us = np.where((self._abnormal_us >= self._clearing_us).any(axis=0), -1, running_us)
