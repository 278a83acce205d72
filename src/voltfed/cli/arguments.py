"""The KEY=VALUE arguments of the commands."""

from voltfed.errors import InputError
from voltfed.scenario.files import parse_value


def _pairs(option: str, arguments: list[str]) -> list[tuple[str, str]]:
    pairs = []
    for argument in arguments:
        key, equals, text = argument.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"{option} {argument}: expected KEY=VALUE, as in network.delay=50ms.")
        pairs.append((key.strip(), text))
    return pairs


def parse_settings(arguments: list[str]) -> dict[str, object]:
    return {key: parse_value(text) for key, text in _pairs("--set", arguments)}


def parse_varied(arguments: list[str]) -> dict[str, list[object]]:
    varied: dict[str, list[object]] = {}
    for key, text in _pairs("--vary", arguments):
        if key in varied:
            raise InputError(f"--vary {key}: given twice. Put all its values in one list.")
        # Values that are TOML may hold commas of their own, as in [3,10],[4,12].
        values = parse_value(f"[{text}]")
        varied[key] = values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]
    return varied
