"""Opening a user's file, and the one place that decodes text."""

import codecs
import re
import stat
from pathlib import Path

from ots.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_bytes(path: Path) -> bytes:
    """The content of a regular file that is neither empty nor over `MAX_FILE_BYTES`."""
    try:
        info = path.stat()
        if stat.S_ISDIR(info.st_mode):
            raise InputError(f"{path}: this is a folder, not a file")
        if not stat.S_ISREG(info.st_mode):  # a pipe or a device could block for ever
            raise InputError(f"{path}: not a regular file")
        if info.st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is over the limit of {MAX_FILE_BYTES >> 20} MiB")
        data = path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read the file: {reason}") from None
    if not data:
        raise InputError(f"{path}: the file is empty")
    return data


def read_text(path: Path) -> str:
    """A text file in any usual encoding, with every line ending in `\\n`."""
    try:
        text = _decode(read_bytes(path))
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: not a text file, or damaged: byte {error.start} is not valid {error.encoding}"
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file, or damaged: it holds NUL bytes")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS editors end a file with Ctrl-Z
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\n" not in text:
        text = re.sub("[\x85\u2028\u2029]", "\n", text)
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def _decode(data: bytes) -> str:
    if encoding := wide_encoding(data):
        return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and punctuation, so the wrong one can garble only names.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by its mark or by where the zero bytes of ASCII characters fall."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    lanes = [data[start:4096:4] for start in range(4)]
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))  # type: ignore[arg-type]
