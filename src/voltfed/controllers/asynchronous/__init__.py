"""Controllers in which no agent waits."""

from .adaptive import Adaptive
from .paced import Async

__all__ = ["Adaptive", "Async"]
