"""The power-flow options that a pandapower network carries in `user_pf_options`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from voltfed.errors import InputError

# How a solution is found or reported, and details of what is refused anyway. `runpp` does not take
# `run_control` from a network, and a distributed slack has only one source to go to.
_WITHOUT_EFFECT = {
    *("init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "tolerance_mva", "recycle"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec", "check_connectivity", "v_debug"),
    *("only_v_results", "delta", "delta_q", "copy_constraints_to_ppc"),
    *("trafo3w_losses", "tdpf_delay_s", "tdpf_update_r_theta", "run_control", "distributed_slack"),
    *("p_lim_default", "q_lim_default"),
}
_CHOICES: dict[str, tuple[object, ...]] = {
    "ac": (True,),
    "mode": ("pf",),
    "tdpf": (False, None),
    "trafo_loading": ("current", "power"),
    "trafo_model": ("t", "pi"),
}


@dataclass(frozen=True)
class Options:
    """The options that change a result, with `runpp`'s names and defaults."""

    algorithm: str = "nr"
    calculate_voltage_angles: bool = True
    consider_line_temperature: bool = False
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False
    neglect_open_switch_branches: bool = False
    switch_rx_ratio: float = 2.0
    trafo_loading: str = "current"
    trafo_model: str = "t"
    voltage_depend_loads: bool = True

    @classmethod
    def of(cls, stated: Mapping[str, Any]) -> Self:
        honoured = {field.name for field in fields(cls)}
        for name, value in stated.items():
            if name in _CHOICES and value not in _CHOICES[name]:
                raise InputError(
                    f"voltfed does not model {name} = {value!r}. Remove it from user_pf_options."
                )
            if name not in {*honoured, *_CHOICES, *_WITHOUT_EFFECT}:
                raise InputError(
                    f"voltfed does not know the option {name!r}. Remove it from user_pf_options."
                )
        return cls(**{name: value for name, value in stated.items() if name in honoured})
