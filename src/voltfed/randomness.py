"""Random streams that depend on what they are for, never on who draws them or when."""

from zlib import crc32

import numpy as np


def stream(seed: int, purpose: str, *owner: int) -> np.random.Generator:
    """Return the stream for one purpose and one owner: a bus, a link, or a block of time."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(crc32(purpose.encode()), *owner)))
