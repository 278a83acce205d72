"""The networks that pandapower ships."""

import inspect

import pandapower.networks
from pandapower import pandapowerNet

from voltfed.errors import InputError, suggestion
from voltfed.grid.formats.pandapower.net import from_pandapower
from voltfed.grid.formats.raw import RawGrid


def read_shipped(name: str, phases: int) -> RawGrid:
    makers = {
        known: function
        for known, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
    }
    if name not in makers:
        raise InputError(f"pandapower.networks has no such function.{suggestion(name, makers)}")
    try:
        inspect.signature(makers[name]).bind()
    except TypeError:
        raise InputError("it needs arguments. Save the network with to_json, and give grid.file.") from None
    if not isinstance(net := makers[name](), pandapowerNet):
        raise InputError("this function does not make a network.")
    return from_pandapower(net, phases)
