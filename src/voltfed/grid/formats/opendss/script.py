"""Gather the commands of an OpenDSS feeder, and every file that they name.

OpenDSS reads the commands. Only their first word and the names of files are looked at here: to follow
redirects on any system, and to keep from OpenDSS what would write a file or start a program.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from voltfed.errors import InputError
from voltfed.tables.text import decode, read_bytes

# In OpenDSS's order, by which it completes an abbreviation. Those with "-" are left out: they report, draw,
# write files or start programs.
_COMMANDS = """
    new edit more m ~ select -save -show solve enable disable -plot reset compile set -dump open close
    redirect -help -quit -? next -panel sample clear -about calcvoltagebases setkvbase buildy -get init
    -export -fileedit -voltages -currents -powers -seqvoltages -seqcurrents -seqpowers -losses -phaselosses
    -cktlosses allocateloads -formedit -totals -capacity -classes -userclasses -zsc -zsc10 -zscrefresh -ysc
    -puvoltages -varvalues -varnames buscoords makebuslist reduce interpolate -alignfile -top rotate -vdiff
    -summary -di_plot -comparecases -yearlycurves cd -visualize -closedi -doscmd reconductor -addbusmarker
    -uuids setloadandgenkv -cvrtloadshapes -nodediff setbusxy latlongcoords batchedit -pstcalc -variable
    reprocessbuses -clearbusmarkers -relcalc var cleanup -nodelist remove -exportoverloads
    -exportvviolations -zsc012 -allpceatbus -allpdeatbus -totalpowers -giscoords clearall -comhelp -wait
"""
_LEFT_OUT = {word.lstrip("-"): word.startswith("-") for word in _COMMANDS.split()}
_VALUE = r"""(?:"([^"]*)"|'([^']*)'|\(([^)]*)\)|\[([^\]]*)\]|\{([^}]*)\}|([^\s,)\]}"']+))"""
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|/(?!/)|[^!/])*""")
_FIRST_WORD = re.compile(r"(~|[^\s,=]*)[\s,]*(.*)")
_ARGUMENT = re.compile(rf"(?:\w+\s*=\s*)?{_VALUE}")
_DATA_FILE = re.compile(rf"\b((?:file|(?:pq)?csv|sng|dbl)(?:f|fi|fil|file)?\s*=\s*){_VALUE}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bdatap\w*\s*=\s*{_VALUE}", re.IGNORECASE)
_USER_MODEL = re.compile(r"\b(userm|shaftm|dynadl)\w*\s*=", re.IGNORECASE)
_OPENING = re.compile(
    rb"^\s*(new\s+(object\s*=\s*)?\"?circuit\.|redirect\s|compile\s)", re.IGNORECASE | re.MULTILINE
)
_SNIFFED_BYTES = 2**16


class Command(NamedTuple):
    file: Path
    line: int
    text: str


class Script:
    def __init__(self) -> None:
        self.commands: list[Command] = []
        self.sources: list[Path] = []
        """The files that hold commands, starting with the first."""
        self.data: dict[Path, str] = {}
        """The files that commands read, each with the plain name that stands for it in `commands`."""
        self.left_out: list[str] = []

    def digest(self) -> str:
        digest = sha256("\n".join([*(command.text for command in self.commands), *self.left_out]).encode())
        for path in self.data:
            digest.update(sha256(read_bytes(path)).digest())
        return digest.hexdigest()

    def include(self, path: Path, within: tuple[Path, ...] = ()) -> None:
        """`within` are the files whose redirects led here."""
        self.sources.append(path)
        folder, within = path.parent, (*within, path)
        for line, text in _lines(path):
            try:
                folder = self._take(Command(path, line, text), folder, within)
            except InputError as error:
                if str(error).startswith(tuple(f"{source}, line " for source in self.sources)):
                    raise
                raise InputError(f"{path}, line {line}: {error}") from None

    def _take(self, command: Command, folder: Path, within: tuple[Path, ...]) -> Path:
        """Return the folder in which the next command looks for files."""
        verb, rest = _split(command.text)
        if _LEFT_OUT.get(verb):
            self.left_out += [verb] * (verb not in self.left_out)
        elif verb in ("redirect", "compile"):
            path = _find(_argument(rest), folder, ".dss")
            if path in within:
                raise InputError(f"{path.name} redirects to itself.")
            self.include(path, within)
            return path.parent if verb == "compile" else folder
        elif verb == "cd":
            return _folder(_argument(rest), folder)
        else:
            if _USER_MODEL.search(rest):
                raise InputError("a user-written model is a program, and is not loaded.")
            if verb in ("buscoords", "latlongcoords"):
                rest = self._data(_argument(rest), folder)
            elif verb in ("set", "solve") and (stated := _DATA_PATH.search(rest)):
                folder, rest = _folder(_value(stated), folder), _DATA_PATH.sub("", rest)
            rest = _DATA_FILE.sub(lambda found: found[1] + self._data(_value(found), folder), rest)
            self.commands.append(command._replace(text=f"{verb} {rest}".strip()))
        return folder

    def _data(self, name: str, folder: Path) -> str:
        return self.data.setdefault(_find(name, folder), f"data{len(self.data)}")


def is_opendss(path: Path) -> bool:
    if path.suffix.lower() == ".dss":
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return bool(_OPENING.search(file.read(_SNIFFED_BYTES)))
    return False


def read_script(path: Path) -> Script:
    script = Script()
    script.include(path)
    return script


def files_behind(path: Path) -> list[Path]:
    """A file, and all that it leads to if it is a feeder. Faults are left for `read_script` to report."""
    if not path.is_file():
        return []
    script = Script()
    if is_opendss(path):
        with suppress(InputError):
            script.include(path)
    return list(dict.fromkeys([path, *script.sources, *script.data]))


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Without comments. As in OpenDSS, a block comment takes whole lines."""
    in_block = False
    for number, line in enumerate(decode(read_bytes(path), str(path), "latin-1")[0].split("\n"), start=1):
        if in_block or line.lstrip().startswith("/*"):
            in_block = "*/" not in line
        elif (code := _BEFORE_COMMENT.match(line)) and (text := code[0].strip()):
            yield number, text


def _split(text: str) -> tuple[str, str]:
    """The command's full name and the rest. A line such as `Line.a.length=2` has no name."""
    found = _FIRST_WORD.match(text)
    if found is None or found[2].startswith("=") or not found[1]:
        if found is None or not found[1]:
            raise InputError(f"{text[:40]!r} is not a command.")
        return "", text
    word = found[1].lower()
    verb = word if word in _LEFT_OUT else next((name for name in _LEFT_OUT if name.startswith(word)), None)
    if verb is None:
        raise InputError(f"voltfed does not run the command {found[1][:40]!r}.")
    return verb, found[2]


def _value(found: re.Match[str]) -> str:
    return found[found.lastindex or 0].strip()


def _argument(text: str) -> str:
    if not (found := _ARGUMENT.match(text)):
        raise InputError("the name of a file is missing.")
    return _value(found)


def _find(name: str, folder: Path, default_suffix: str = "") -> Path:
    for candidate in (name, name + default_suffix):
        if (path := _as_on_windows(candidate, folder)).is_file():
            return path
    raise InputError(f"there is no file {name} in {folder}.")


def _folder(name: str, current: Path) -> Path:
    """A published file may name a folder of its author's, for its output."""
    return path if (path := _as_on_windows(name, current)).is_dir() else current


def _as_on_windows(name: str, folder: Path) -> Path:
    """With either separator, and in any case unless the exact one exists."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            alike = sorted(entry.name for entry in path.iterdir() if entry.name.casefold() == part.casefold())
            part = alike[0] if alike else part
        path /= part
    return Path(os.path.normpath(path))
