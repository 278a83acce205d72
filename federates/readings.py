"""From what an external federate published, in any HELICS type, to numbers in the contract's unit."""

import re
from typing import Any

import helics
import numpy as np
from numpy.typing import NDArray

from voltfed.arrays import Floats
from voltfed.errors import VoltfedError
from voltfed.federation.contract import Value
from voltfed.federation.units import KNOWN, StatedUnit, parse_unit

from .session import Handle

# HELICS marks what it encodes with a first byte, in a header of eight. Its own getters would drop the sign
# of a complex number, stop reading "1,5" at the comma, and find no number in a type of the user's naming.
_HEADER_BYTES = 8
_ARRAYS = {b"\xb0": "<f8", b"\x6c": "<f8", b"\x12": "<c16", b"\x62": "<c16"}
_TEXT = b"\x0e"
_LIST_OR_JSON = re.compile(r"\s*([vc]\d*)?[\[{]")
_NUMBER_AND_UNIT = re.compile(r"\s*([-+.\d][-+.\deEij]*)\s*([A-Za-z%][A-Za-z. ]*)?\s*")
# HELICS turns what it cannot read as a number into -1e49.
_LARGEST_POWER = 1e9
_PLAUSIBLE = {"pu": (0.0, 10.0), "V": (0.0, 1e7)}


def read_numbers(handle: Handle, value: Value, unit: StatedUnit, count: int) -> Floats:
    """Raise, with the cause alone, unless the input holds `count` plausible numbers."""
    wanted = KNOWN[value.unit]
    found, stated = _decode(handle)
    if stated:
        parsed = parse_unit(stated)
        if not (parsed and parsed.converts_to(wanted)):
            raise VoltfedError(f"its unit {stated[:40]!r} cannot be converted to {value.unit}")
        unit = parsed
    if len(found) != count:
        raise VoltfedError(f"it has {len(found)} numbers, not {count}")
    numbers = _real(found, unit, wanted) if np.iscomplexobj(found) else found
    if unit.size != wanted.size:
        numbers = numbers * unit.size / wanted.size
    low, high = _PLAUSIBLE.get(value.unit, (-_LARGEST_POWER, _LARGEST_POWER))
    if not (sound := (low < numbers) & (numbers < high)).all():
        raise VoltfedError(f"{numbers[~sound][0]:g} is not a finite, plausible number of {value.unit}")
    return numbers


def _decode(handle: Handle) -> tuple[NDArray[Any], str | None]:
    """The numbers, and the unit if a text states one."""
    if helics.helicsInputGetUnits(handle):  # Left to HELICS, which knows more units than we do.
        return np.array([helics.helicsInputGetDouble(handle)]), None
    data = helics.helicsInputGetBytes(handle)
    mark, body = data[:1], data[_HEADER_BYTES:]
    if mark in _ARRAYS and data[1:3] == b"\0\0" and len(body) % np.dtype(_ARRAYS[mark]).itemsize == 0:
        return np.frombuffer(body, _ARRAYS[mark]), None
    text = (body if mark == _TEXT else data).decode(errors="replace")
    if (mark != _TEXT and not text.strip().isprintable()) or _LIST_OR_JSON.match(text):
        return np.array(helics.helicsInputGetVector(handle), dtype=float), None
    try:
        written = _NUMBER_AND_UNIT.fullmatch(text)
        number = complex(written[1].replace("i", "j") if written else text)
    except ValueError:
        raise VoltfedError(f"{text[:40]!r} is not a number") from None
    return np.array([number if number.imag else number.real]), written[2] if written else None


def _real(numbers: NDArray[Any], unit: StatedUnit, wanted: StatedUnit) -> Floats:
    """A phasor's magnitude, or the part of P + jQ that is wanted. In var, a real number is Q itself."""
    reactive = wanted.kind == "var" and (unit.kind == "VA" or numbers.imag.any())
    part: Floats = (
        np.abs(numbers) if wanted.kind in ("pu", "V") else numbers.imag if reactive else numbers.real
    )
    return part
