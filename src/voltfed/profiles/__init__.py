"""Load and available DER power at every bus and step."""

from voltfed.grid.plants.interface import Demand
from voltfed.profiles.composition import load_profiles
from voltfed.profiles.playback import Profiles

__all__ = ["Demand", "Profiles", "load_profiles"]
