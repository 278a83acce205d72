"""The `[controller]` section of a scenario."""

import re
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from voltfed.errors import suggestion
from voltfed.scenario.fields import Duration, Interval, Location, Section

KINDS = ("none", "centralized", "nested", "two_metric", "truncated", "qu", "droop", "async")
_CURVE_NAMES = ("full_range", "ieee1547_a", "ieee1547_b")
_OWN_CLASS = re.compile(r"[\w.]+:\w+")


class ControllerSettings(Section):
    kind: str = Field("nested", description=f'{", ".join(KINDS)}, or your own "module:Class".')
    power: Literal["reactive", "active", "joint"] = Field("reactive", description="What is controlled.")
    objective: Literal["cost", "weighted"] = Field(
        "cost", description="Minimise q'Cq, or q'Xq (`nested` and `centralized`)."
    )
    x_weight: float | None = Field(
        None, gt=0, description="`weighted`: the factor on q'Xq. Default: one that reaches the optimum fast."
    )
    margin_pu: float = Field(0.0, ge=0, description="Regulate this far inside both voltage limits.")
    alpha: float | None = Field(None, gt=0, description="The primal step α. Default: from the grid.")
    alpha_dual: float | None = Field(None, gt=0, description="The dual step α_d. Default: from the grid.")
    r_primal: float = Field(1e-4, ge=0, description="The primal regularisation r_p.")
    r_dual: float = Field(1e-4, ge=0, description="The dual regularisation r_d.")
    sweeps: int = Field(10, ge=1, le=10_000, description="`nested`: inner iterations, T.")
    alpha_inner: float | None = Field(None, gt=0, description="`nested`: α_u. Default: 1.98/λmax(X).")
    mode: Literal["wait", "go_on"] = Field(
        "wait", description="`nested`: wait for each message, or go on with the last values heard."
    )
    form: Literal["paper", "inverse_free"] = Field(
        "paper", description="`nested`: whether the cost's gradient passes through X⁻¹."
    )
    timeout_us: Interval | None = Field(
        None, description="`nested`, `centralized`: how long a message may take. Default: from the network."
    )
    beta: float = Field(0.5, gt=0, description="`qu`: the step of the limits' multiplier.")
    rho: float = Field(1.0, gt=0, description="`qu`: the penalty on the limits.")
    curve: str | tuple[tuple[float, float], ...] = Field(
        "full_range",
        description=f"`droop`: {', '.join(_CURVE_NAMES)}, or points of [pu, share of the rating].",
    )
    lag_us: Duration | None = Field(
        None, description="`droop`: the time constant. Default: half way to the curve in each period."
    )
    folder: Location | None = Field(None, description="Where your module is. Default: beside the scenario.")
    options: dict[str, JsonValue] = Field({}, description="Handed to your own class as `site.options`.")

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind not in KINDS and not _OWN_CLASS.fullmatch(kind):
            raise ValueError(
                f'expected one of {", ".join(KINDS)}, or "module:Class".{suggestion(kind, KINDS)}'
            )
        return kind

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        if self.objective == "weighted" and self.kind in set(KINDS) - {"nested", "centralized", "none"}:
            raise ValueError(f'objective = "weighted" needs kind nested or centralized, not {self.kind}')
        if self.power != "reactive" and self.kind == "droop":
            raise ValueError(f"droop controls reactive power only, not power = {self.power!r}")
        if isinstance(self.curve, str):
            if self.curve not in _CURVE_NAMES:
                raise ValueError(f"curve {self.curve!r} is not one of {', '.join(_CURVE_NAMES)}")
        elif len(self.curve) < 2 or any(low[0] >= high[0] for low, high in pairwise(self.curve)):
            raise ValueError("curve needs two or more points, by rising voltage")
        return self
