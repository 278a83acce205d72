"""What lies between agents: links, clocks, faults and the event queue."""

from voltfed import _compiled

_compiled.substitute_network()
