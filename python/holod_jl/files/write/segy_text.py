"""SEG-Y's textual headers, which hold the record. ObsPy refuses a file with extended ones."""

from typing import Any

from holod_jl.files.write.common import to_json
from holod_jl.files.write.segy_units import INT16
from holod_jl.support.accuracy import warn

_CARDS = 40
_COLUMNS = 80
_TEXT_COLUMNS = _COLUMNS - len("C 1 ")
_FIRST_CARDS = 7  # in words, before the record
_LAST_CARDS = ["SEG Y REV1", "END TEXTUAL HEADER"]
_ROOM = (_CARDS - _FIRST_CARDS - len(_LAST_CARDS)) * _TEXT_COLUMNS
_OWN_ROOM = 256  # characters that suffice for the version, the clock, the units and the rounding
# segyio's EBCDIC is code page 500 but for a few characters, which JSON strings can escape.
_VARIANT = str.maketrans({c: f"\\u{ord(c):04x}" for c in "!^|"})


def fits(record: dict[str, Any]) -> bool:
    """Whether it needs no extended header."""
    return len(_escaped(record)) <= _ROOM


def fits_first_header(metadata: Any) -> bool:
    """Whether it leaves room for the rest of any record, exact positions apart."""
    return len(_escaped(metadata)) <= _ROOM - _OWN_ROOM


def textual_headers(record: dict[str, Any]) -> list[str]:
    """The first header, and extended ones only if needed."""
    text = _escaped(record)
    cards = [
        f"SYNTHETIC TRACES FROM holod_jl {record['holod_jl']}, ONE FIELD RECORD (9) PER SHOT",
        f"FIRST TIME {record['t0']!r}, INTERVAL {record['dt']!r}",
        f"INTERVAL (117) IN UNITS OF {record['time_unit']:g}, DELAY (109) IN 1000 OF THESE",
        f"SAMPLES ARE IEEE SINGLE PRECISION, IN UNITS OF {record['amplitude_unit']:g}",
        "SOURCE X, Y, DEPTH (73, 77, 49). RECEIVER X, Y, MINUS DEPTH (81, 85, 41)",
        "THE GRID'S LAST AXIS IS DEPTH IN 2D AND 3D. OFFSET (37) IS ROUNDED",
    ]
    extended = []
    if fits(record):
        cards += ["EXACT VALUES AND METADATA AS JSON:", *_cut(text, _TEXT_COLUMNS)]
    else:
        cards.append("EXACT VALUES AND METADATA AS JSON: SEE THE EXTENDED TEXTUAL HEADERS")
        extended = _extended_headers(text)
    cards += [""] * (_CARDS - len(_LAST_CARDS) - len(cards)) + _LAST_CARDS
    first = "".join(f"C{i:2} {card}".ljust(_COLUMNS) for i, card in enumerate(cards, 1))
    return [first, *extended]


def _extended_headers(text: str) -> list[str]:
    headers = _cut("((holod_jl: Record))".ljust(_COLUMNS) + text, _CARDS * _COLUMNS)
    headers.append("((SEG: EndText))".ljust(_CARDS * _COLUMNS))
    if len(headers) > INT16:
        raise ValueError(
            f"metadata and positions take {len(text):,} bytes, too many for SEG-Y's headers; "
            "shorten the metadata, or write .npz or .csv"
        )
    warn(
        f"metadata and exact positions take over {_ROOM:,} characters, so they go into SEG-Y's "
        "extended textual headers, which segyio opens but ObsPy does not; shorten the metadata, "
        "use positions that are multiples of 0.0001, or write .npz or .csv"
    )
    return headers


def _escaped(record: Any) -> str:
    # Two brackets open a stanza. In JSON they occur only in strings, which can escape.
    return to_json(record).translate(_VARIANT).replace("((", r"(\u0028")


def _cut(text: str, width: int) -> list[str]:
    return [text[i : i + width].ljust(width) for i in range(0, len(text), width)]
