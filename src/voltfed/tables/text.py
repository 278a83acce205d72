"""Read text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from voltfed.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NUL_AT_LINE_END = re.compile(r"(?<!\0)\0++(?=\r?\n|\x1a|\Z)")


def read_text(path: Path) -> str:
    """Return a file's text, without a byte-order mark and with "\\n" between lines."""
    return decode(read_bytes(path), str(path))[0]


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file.")
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)  # A pipe does not know its size.
            if len(content) <= MAX_FILE_BYTES:
                return content
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MB.")


def decode(content: bytes, where: str, code_page: str = "cp1252") -> tuple[str, str]:
    """Return the text and its encoding: the marked one, else UTF-8 if it fits, else the code page."""
    for encoding in _marked_encoding(content) or ("utf-8", code_page):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        # Some tools pad a file with NULs or end a line with one. Elsewhere a NUL may stand for lost text.
        if "\0" in text and "\0" in (text := _NUL_AT_LINE_END.sub("", text)):
            line = text.count("\n", 0, text.index("\0")) + 1
            raise InputError(
                f"{where}: this is not text: line {line} holds a NUL byte. Remove any such byte."
            )
        # DOS tools end a file with Ctrl-Z.
        return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise InputError(f"{where}: this is not text in UTF-8, UTF-16 or {code_page}. Save it as UTF-8.")


def _marked_encoding(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return (encoding,)
    # UTF-16 without a mark: every ASCII character has a zero byte, on the same side.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return ("utf-16-le",)
    if even.count(0) > len(even) / 2 > odd.count(0):
        return ("utf-16-be",)
    return ()
