"""The limits that a grid's file puts on its generators' reactive power, beside their ratings."""

from dataclasses import dataclass

import numpy as np

from voltfed.arrays import Floats


@dataclass(frozen=True, eq=False)
class VarLimits:
    """An entry per generator or per DER."""

    absorb_kvar: Floats
    inject_kvar: Floats
    start_kw: Floats
    """With less active power, there is no reactive power."""
    full_kw: Floats
    """With less active power, both limits fall in proportion to it."""

    def at(self, p_kw: Floats) -> tuple[Floats, Floats]:
        """The most that each may absorb and inject, both positive."""
        share = np.divide(p_kw, self.full_kw, out=np.ones(len(p_kw)), where=p_kw < self.full_kw)
        share *= p_kw >= self.start_kw
        return share * self.absorb_kvar, share * self.inject_kvar
