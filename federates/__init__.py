"""The HELICS programs: power system, DER controllers and logger."""
