"""Controllers in which no agent waits."""

from voltfed.controllers.asynchronous.adaptive import Adaptive
from voltfed.controllers.asynchronous.paced import Async

__all__ = ["Adaptive", "Async"]
