"""What a controller is written against.

These names are public, and the built-in controllers import no others: docs/own-controller.md.
"""

from voltfed.arrays import Floats
from voltfed.control.actuator import Actuator, Drive
from voltfed.control.agent import BareAgent, Der, Measurement, Message, Neighbour, Site
from voltfed.control.branch_price import TollGains
from voltfed.control.channel import Channel, Peer
from voltfed.control.controller import Controller, Moment, Planner, Timing
from voltfed.control.phasors import Branch, Phasors, add, inner, on_phase, real_part, scale, subtract, zero
from voltfed.control.primal_dual import Bus, Neighbourhood, Steps
from voltfed.control.problem import Problem
from voltfed.control.settings import setting
from voltfed.control.step_sizes import PRIMAL_STEP, PrimalDual, rounded
from voltfed.errors import InputError

__all__ = [
    "PRIMAL_STEP",
    "Actuator",
    "BareAgent",
    "Branch",
    "Bus",
    "Channel",
    "Controller",
    "Der",
    "Drive",
    "Floats",
    "InputError",
    "Measurement",
    "Message",
    "Moment",
    "Neighbour",
    "Neighbourhood",
    "Peer",
    "Phasors",
    "Planner",
    "PrimalDual",
    "Problem",
    "Site",
    "Steps",
    "Timing",
    "TollGains",
    "add",
    "inner",
    "on_phase",
    "real_part",
    "rounded",
    "scale",
    "setting",
    "subtract",
    "zero",
]
