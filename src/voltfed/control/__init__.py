"""What a controller is written against.

These names are public, and the built-in controllers import no others: docs/own-controller.md.
"""

from voltfed.arrays import Floats
from voltfed.control.actuator import Actuator, Drive
from voltfed.control.agent import Agent, Message
from voltfed.control.branch_price import BranchPriceGains
from voltfed.control.channel import Channel, Peer
from voltfed.control.controller import Controller, Moment, Planner, Timing
from voltfed.control.measurement import Measurement
from voltfed.control.phasors import Branch, Phasors, add, inner, on_phase, real_part, scale, subtract, zero
from voltfed.control.primal_dual import LocalProblem, Neighbourhood, Steps
from voltfed.control.problem import Problem
from voltfed.control.released import BareAgent, Bus, TollGains
from voltfed.control.settings import setting
from voltfed.control.site import Der, Neighbour, Site
from voltfed.control.step_sizes import PRIMAL_STEP, PrimalDual, rounded
from voltfed.errors import InputError

__all__ = [
    "PRIMAL_STEP",
    "Actuator",
    "Agent",
    "BareAgent",
    "Branch",
    "BranchPriceGains",
    "Bus",
    "Channel",
    "Controller",
    "Der",
    "Drive",
    "Floats",
    "InputError",
    "LocalProblem",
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
