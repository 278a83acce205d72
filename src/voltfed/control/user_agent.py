"""Until voltfed/__init__.py takes `Agent` from `control`."""

from voltfed.control.agent import Agent as Agent
