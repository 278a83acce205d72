"""Synthetic fast variation, for profiles that are too coarse to exercise a controller.

Each factor is a function of the seed and the clock time alone, so any window of a day sees the same
weather. The models are plausible, but not fitted to measurements.
"""

from copy import copy

import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Floats, Indices
from voltfed.profiles.series import Feed, Times
from voltfed.randomness import stream
from voltfed.scenario.fields import US_PER_S

FLICKER_US = 6 * US_PER_S
CLOUD_SLOT_S = 240
CLOUD_EDGE_S = 18.0
CROSSING_BANDS = 30
APPLIANCE_SLOT_US = 120 * US_PER_S
APPLIANCE_DUTY = 0.15


class Sky:
    """Passing clouds, and 0.5% of flicker.

    Each four-minute slot may hold one cloud, which lasts 40 to 200 s and takes 15 to 55% of the sun.
    """

    def __init__(self, seed: int, clouds_per_hour: float) -> None:
        self._keys = _keys(seed, "sky", 5)
        self._chance = clouds_per_hour * CLOUD_SLOT_S / 3600

    def __call__(self, times_us: Times) -> Floats:
        slot, into_slot_us = np.divmod(times_us[:, np.newaxis], CLOUD_SLOT_S * US_PER_S)
        presence, length, place, depth = (_uniform(key, slot) for key in self._keys[:4, np.newaxis])
        length_s = 40 + 160 * length
        into_cloud_s = into_slot_us / US_PER_S - place * (CLOUD_SLOT_S - length_s)
        cover = np.clip(np.minimum(into_cloud_s, length_s - into_cloud_s) / CLOUD_EDGE_S, 0.0, 1.0)
        shade = (presence < self._chance) * (0.15 + 0.4 * depth) * cover
        flicker = 2 * _uniform(self._keys[4:], times_us[:, np.newaxis] // FLICKER_US) - 1
        factor: Floats = (1 - shade) * (1 + 0.005 * flicker)
        return factor


def crossing_bands(pv: Feed, der_hops: Indices, crossing_us: int | None) -> list[tuple[int, Feed]]:
    """Split the PV by how late it sees the weather: not at all at the source, and most at the furthest."""
    if not crossing_us:
        return [(0, pv)]
    hops = der_hops[pv.target]
    late_us = np.rint(CROSSING_BANDS * hops / hops.max(initial=1)).astype(int) * crossing_us // CROSSING_BANDS
    bands = ((one_us, late_us == one_us) for one_us in np.unique(late_us).tolist())
    # OpenDSS's inverters remember whether they have cut in, so each band steps a signal of its own.
    return [
        (
            one_us,
            Feed(copy(pv.signal) if one_us else pv.signal, pv.column[band], pv.target[band], pv.weight[band]),
        )
        for one_us, band in bands
    ]


class Households:
    """A factor per bus with mean 1: a share of the load comes in two-minute bursts, and flickers."""

    def __init__(self, seed: int, buses: int, share: float) -> None:
        self._burst_keys = _keys(seed, "appliances", buses)
        self._flicker_keys = _keys(seed, "load flicker", buses)
        self._phase_us = stream(seed, "appliance phase").integers(APPLIANCE_SLOT_US, size=buses)
        self._share = share

    def __call__(self, times_us: Times) -> Floats:
        column_us = times_us[:, np.newaxis]
        is_on = _uniform(self._burst_keys, (column_us + self._phase_us) // APPLIANCE_SLOT_US) < APPLIANCE_DUTY
        flicker = 2 * _uniform(self._flicker_keys, column_us // FLICKER_US) - 1
        return (1 + self._share * (is_on / APPLIANCE_DUTY - 1)) * (1 + 0.2 * self._share * flicker)


def _keys(seed: int, purpose: str, count: int) -> NDArray[np.uint64]:
    return stream(seed, purpose).integers(2**64, size=count, dtype=np.uint64)


def _uniform(key: NDArray[np.uint64], counter: Times) -> Floats:
    """Draw number `counter` of the SplitMix64 sequence `key` (Steele, Lea and Flood 2014), in [0, 1).

    NumPy's generators can jump to one place in a stream, but not to an array of places.
    """
    bits = key + counter.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    draws: Floats = ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
    return draws
