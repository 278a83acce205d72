"""Gather the commands of an OpenDSS feeder, and every file that they name.

OpenDSS reads the commands. Only their first word and the names of files are looked at here: to follow
redirects on any system, and to keep from OpenDSS what would write a file or start a program.
"""

import os
import re
from collections import Counter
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
    -puvoltages -varvalues -varnames buscoords makebuslist makeposseq reduce interpolate -alignfile -top
    rotate -vdiff -summary -distribute -di_plot -comparecases -yearlycurves cd -visualize -closedi -doscmd
    estimate reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions -_showcontrolqueue
    _solvedirect _solvepflow -addbusmarker -uuids setloadandgenkv -cvrtloadshapes -nodediff -rephase setbusxy
    updatestorage obfuscate latlongcoords batchedit -pstcalc -variable reprocessbuses -clearbusmarkers
    -relcalc var cleanup finishtimestep -nodelist -connect -disconnect remove -calcincmatrix -calcincmatrix_o
    -refine_buslevels -calclaplacian -exportoverloads -exportvviolations -zsc012 -allpceatbus -allpdeatbus
    -totalpowers -giscoords clearall -comhelp -wait -abort
"""
_LEFT_OUT = {word.lstrip("-"): word.startswith("-") for word in _COMMANDS.split()}
_VALUE = r"""(?:"([^"]*)"|'([^']*)'|\(([^)]*)\)|\[([^\]]*)\]|\{([^}]*)\}|([^\s,)\]}"']+))"""
_QUOTED = r"""(?<![^\s,=])(?:"[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\})"""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|/(?!/)|[^!/])*+")
_FIRST_WORD = re.compile(r"(~|[^\s,=]*)[\s,]*(.*)")
_ARGUMENT = re.compile(rf"(?:\w+\s*=\s*)?{_VALUE}")
_DATA_FILE = re.compile(rf"\b((?:file|(?:pq)?csv|sng|dbl)(?:f|fi|fil|file)?\s*=\s*){_VALUE}", re.IGNORECASE)
_DATA_PATH = re.compile(rf"\bdatap\w*\s*=\s*{_VALUE}", re.IGNORECASE)
_VARIABLE = re.compile(rf"(@[^\s,=]+)\s*=\s*{_VALUE}")
_MEMORY_MAPPING = re.compile(rf"(?<=[\s,])(memorym\w*\s*=\s*){_VALUE}", re.IGNORECASE)
_USER_MODEL = re.compile(r"\b(userm|shaftm|dynadl)\w*\s*=", re.IGNORECASE)
_OPENING = re.compile(
    rb"^\s*(new\s+(object\s*=\s*)?\"?circuit\.|redirect\s|compile\s)", re.IGNORECASE | re.MULTILINE
)
_SNIFFED_BYTES = 2**16
MAX_DEPTH = 100
"""Of redirects within redirects."""
MAX_READINGS = 1000
"""Of one file. Forty files that each redirect twice to the next would take a lifetime."""
MAX_REPEATED_LINES = 250_000


class ScriptLine(NamedTuple):
    file: Path
    line: int
    text: str


class Script:
    def __init__(self) -> None:
        self.commands: list[ScriptLine] = []
        self.data: dict[Path, str] = {}
        """The files that commands read, each with the plain name that stands for it in `commands`."""
        self.left_out: list[str] = []
        self._readings = Counter[Path]()
        self._repeated_lines = 0
        self._variables: dict[str, str] = {}

    @property
    def sources(self) -> list[Path]:
        """The files that hold commands, starting with the first."""
        return list(self._readings)

    def digest(self) -> str:
        digest = sha256("\n".join([*(command.text for command in self.commands), *self.left_out]).encode())
        for path in self.data:
            digest.update(sha256(read_bytes(path)).digest())
        return digest.hexdigest()

    def include(self, path: Path, within: tuple[Path, ...] = ()) -> None:
        """`within` are the files whose redirects led here."""
        lines = list(_lines(path))
        self._count_reading(path, len(lines), len(within))
        folder, within = path.parent, (*within, path)
        for line, text in lines:
            try:
                folder = self._take(ScriptLine(path, line, text), folder, within)
            except InputError as error:
                if str(error).startswith(tuple(f"{source}, line " for source in self.sources)):
                    raise
                raise InputError(f"{path}, line {line}: {error}") from None

    def _count_reading(self, path: Path, lines: int, depth: int) -> None:
        self._repeated_lines += lines * (path in self._readings)
        self._readings[path] += 1
        if depth > MAX_DEPTH:
            raise InputError(f"redirects are nested deeper than the limit of {MAX_DEPTH} files.")
        if self._readings[path] > MAX_READINGS:
            raise InputError(f"redirects lead to {path.name} more than the limit of {MAX_READINGS:,} times.")
        if self._repeated_lines > MAX_REPEATED_LINES:
            raise InputError(f"redirects repeat more than the limit of {MAX_REPEATED_LINES:,} lines.")

    def _take(self, command: ScriptLine, folder: Path, within: tuple[Path, ...]) -> Path:
        """Return the folder in which the next command looks for files."""
        verb, rest = _split(command.text)
        if _LEFT_OUT.get(verb):
            self.left_out += [verb] * (verb not in self.left_out)
        elif verb in ("redirect", "compile"):
            path = _find(self._expanded(_argument(rest)), folder, ".dss")
            if path in within:
                raise InputError(f"{path.name} redirects to itself.")
            self.include(path, within)
            return path.parent if verb == "compile" else folder
        elif verb == "cd":
            return _folder(self._expanded(_argument(rest)), folder)
        else:
            if _USER_MODEL.search(rest):
                raise InputError("a user-written model is a program, and is not loaded.")
            if verb in ("buscoords", "latlongcoords"):
                rest = self._data(_argument(rest), folder)
            elif verb in ("set", "solve") and (stated := _DATA_PATH.search(rest)):
                folder, rest = _folder(self._expanded(_value(stated)), folder), _DATA_PATH.sub("", rest)
            rest = _DATA_FILE.sub(lambda found: found[1] + self._data(_value(found), folder), rest)
            # OpenDSS does not hand out the values of a mapped shape, which are the same without mapping.
            rest = _MEMORY_MAPPING.sub(r"\1no", f" {rest}")[1:]
            if verb == "var":
                self._variables |= {found[1].lower(): _value(found) for found in _VARIABLE.finditer(rest)}
            self.commands.append(command._replace(text=f"{verb} {rest}".strip()))
        return folder

    def _data(self, name: str, folder: Path) -> str:
        return self.data.setdefault(_find(self._expanded(name), folder), f"data{len(self.data)}")

    def _expanded(self, name: str) -> str:
        """As in OpenDSS, a variable stands for a whole name or for its part before the first dot."""
        stem, dot, suffix = name.partition(".")
        return self._variables.get(stem.lower(), stem) + dot + suffix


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
