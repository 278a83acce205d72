"""What lies between agents: links, clocks, faults and the event queue."""
