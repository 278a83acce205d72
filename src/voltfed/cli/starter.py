"""`voltfed starter`."""

import shlex
from pathlib import Path

from voltfed.cli.display import say
from voltfed.federation.starters import write_starter


def start_federate(kind: str, folder: Path, name: str | None, base: str | None, buses: list[str]) -> None:
    files = write_starter(kind, folder, name, base, buses)
    for path in files:
        say(f"Wrote {path}")
    scenario = shlex.quote(str(files[-1]))
    say(f"See its keys with: voltfed check {scenario}")
    say(f"Run it with: voltfed run {scenario} --engine helics")
