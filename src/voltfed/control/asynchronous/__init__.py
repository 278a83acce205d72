"""Controllers in which no agent waits."""

from voltfed.control.asynchronous.paced import Async

__all__ = ["Async"]
