"""Controllers in which no agent waits."""

from voltfed.control.asynchronous.adaptive import Adaptive
from voltfed.control.asynchronous.paced import Async

__all__ = ["Adaptive", "Async"]
