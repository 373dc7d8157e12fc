"""The one place that turns the bytes of a text file into a string."""

import codecs
from pathlib import Path

from holod_jl.files.read.guards import ReadError, require_file
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.memory import require_memory

MAX_TEXT_BYTES = 2**28
_MEMORY_PER_BYTE = 10  # a digit and its delimiter make a float, which may be copied once
_SAMPLE_BYTES = 4096
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_text(path: PathLike, encoding: str | None = None, errors: str = "strict") -> str:
    """The text with "\\n" for every line end, and without byte-order marks.

    A byte-order mark decides the encoding. Without one it is `encoding`, or else UTF-16 if every
    other byte is zero, or else UTF-8. Code pages cannot be told apart, so they must be named.
    `errors` is that of `bytes.decode`.
    """
    path = Path(path)
    size = require_file(path)
    if size > MAX_TEXT_BYTES:
        raise ReadError(
            f"{path} has {size:,} bytes, over the limit of {MAX_TEXT_BYTES:,} for text; "
            "save large arrays in a binary format such as .npy"
        )
    require_memory(_MEMORY_PER_BYTE * size, f"reading {path}", "save it in a binary format")
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked(data[:_SAMPLE_BYTES])
    try:
        text = data.decode(checks.instance("encoding", codec, str), errors)
    except LookupError:
        raise ReadError(
            f"{path}: there is no text encoding {codec!r}; try 'utf-8', 'utf-16' or 'cp1252'"
        ) from None
    except UnicodeDecodeError as error:
        line = _tidy(data[: error.start].decode(codec, "replace")).count("\n") + 1
        raise ReadError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not valid {codec}; save the "
            "file as UTF-8, or name its encoding, such as encoding='cp1252' for Western Windows"
        ) from None
    del data
    text = _tidy(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ReadError(
            f"{path}, line {line}: found a zero byte, so this is binary data or mixes encodings; "
            "save it as UTF-8 text, or name its format"
        )
    return text


def _unmarked(sample: bytes) -> str:
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 4, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _tidy(text: str) -> str:
    # CR CR LF is CRLF translated twice. Joined files have marks inside; DOS ends with Ctrl-Z.
    for ending in ("\r\r\n", "\r\n", "\r") * ("\r" in text):
        text = text.replace(ending, "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")
