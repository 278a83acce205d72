"""OpenDSS's classes of elements, by what voltfed does with them."""

UNITS = ("load", "generator", "pvsystem")
"""They are given their powers."""
UNCONTROLLED = ("storage", "isource", "indmach012", "vccs")
"""OpenDSS runs them."""
RIVAL_CONTROLS = ("invcontrol", "expcontrol", "gendispatcher")
"""They would steer the generators, and are switched off."""
PROTECTION = ("fuse", "relay", "recloser")
