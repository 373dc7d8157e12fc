"""How a table of numbers is written: its comments, delimiter, titles and decimal mark."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.numerals import to_number

Line = tuple[int, str]  # its number in the file, and its text

_EXAMINED = 1000  # characters of a line, to tell what it is
# Marks of a missing value. They must pass neither as a comment nor as a header.
_MISSING = re.compile(
    r"(#N/?[AV]|#[A-Z/0]+[!?]|#{3,}(?=[,;\t]\d)|(?i:[+-]?(nan|inf|infinity)|n/?a|null|none))(?!\w)"
)
_COMMENT = re.compile(r"#|%|!|//|```")
# How a number starts, even with a slip such as O for 0; a lone dash or ? stands for a missing one.
_NUMBER_LIKE = re.compile(r"[(<>~=OolI]?[+−-]?[.,]?\d|[?-]$")
_UNIT = re.compile(r"\s*[(\[].*?[)\]]")
_ONE_OR_TWO = re.compile(r"[+−-]?\d+(,\d+([eEdD][+-]?\d+)?)?")
_GROUPED = re.compile(r"[+−-]?[1-9]\d{0,2}[.,]\d{3}")


def split_comments(text: str, first: int = 1) -> tuple[list[Line], list[Line]]:
    """The lines that are not blank, and the comments. Tabs stay, since they may mark a gap."""
    lines = []
    comments = []
    for number, line in enumerate(text.split("\n"), first):
        bare = line.strip()
        if _COMMENT.match(bare) and not _MISSING.match(bare):
            comments.append((number, bare.lstrip("#%!/ ")))
        elif re.search(r'[^\s,;|"]', bare) or bare == '""':  # the one cell of its row, empty
            lines.append((number, (re.sub(r"\s#\s.*", "", line) if "#" in line else line).rstrip()))
    return lines, comments


def mostly_numbers(text: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', text[:_EXAMINED])
    count = sum(to_number(word) is not None for word in words[:8])
    return count > 0 and (2 * count >= len(words) or count >= 2)


def find_delimiter(typical: str, others: list[str], decimal: str | None) -> str:
    """A space stands for runs of spaces and tabs, and a tab for cells that may be empty."""
    found = _delimiter(typical[:_EXAMINED].strip(), decimal)
    if found != " " or not all("\t" in text or " " not in text.strip() for text in others):
        return found
    rows = [fields(text[:_EXAMINED], "\t") for text in others]
    mixed = any(sum(map(is_data, word.split())) > 1 for row in rows for word in row)
    gaps = {tuple(i for i, word in enumerate(row) if not word) for row in rows}
    aligned = len(gaps) == 1 and any(gaps.pop()) and len(set(map(len, rows))) == 1
    return " " if mixed or aligned or not any("\t" in text.strip() for text in others) else "\t"


def _delimiter(text: str, decimal: str | None) -> str:
    bare = re.sub(r'"[^"]*"', "0", text)
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    if re.search(r",\s|\s,|,$", bare) or ("," in bare and '"' in text):
        return ","
    if decimal == "," or "\t" in bare or re.search(r"\d,\d+(\S\d+|[eEdD]\S+)? +[+−-]?\d", bare):
        return " "
    if all(to_number(word, ",") is not None for word in bare.split()) and " " in bare:
        return " "
    return "," if "," in bare else " "


def fields(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # Not str.split, which would cut a number at the no-break space that groups its thousands.
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+', text)]
    elif '"' in text and len(text) < csv.field_size_limit():
        words = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        words = text.replace('"', "").split(delimiter)
    words = [word.strip() for word in words]
    while words and not words[-1]:
        words.pop()
    return words


def is_data(word: str) -> bool:
    return bool(_NUMBER_LIKE.match(word) or _MISSING.match(word))


def _has_stars(text: str) -> bool:
    """And no words, so that it may be a row in which Fortran's numbers overflowed."""
    return "**" in text and not re.search(r"[^\W\deEdD]", text)


def _is_rule(texts: list[str], index: int) -> bool:
    """Whether stars come above a title, close its frame or underline it."""
    text = texts[index]
    above = texts[index - 1] if index else "**"
    below = next((own for own in texts[index:] if not _has_stars(own)), "0")
    closes = not _has_stars(above) and (
        text in texts[:index] or (len(above) == len(text) and " " in above)
    )
    return not re.search(r"\d", text) and (closes or not is_data(below.lstrip('",;| ')))


def first_row(lines: list[Line], delimiter: str, width: int) -> int:
    """Where titles and headers end. A row with a mistake in it must not pass as one of them."""
    below_header = False
    texts = [text[:_EXAMINED].strip() for _, text in lines]
    for index, (_, text) in enumerate(lines):
        if _has_stars(texts[index]) and not _is_rule(texts, index):
            return index
        words = fields(text, delimiter)
        data = [is_data(word) for word in words[:_EXAMINED] if word] or [True]
        if not any(data) or (below_header and set(words) - {""} == {"-"}):  # dashes for no units
            below_header = len(words) >= width > 1
            continue
        prose = not data[0] and re.match(r"\W*[^\W\d]{2}", text) and len(words) != width
        labelled_row = all(data[1:]) and (len(data) > 2 or width == 1)
        if below_header or labelled_row or not prose:
            return index
    return 0


def plain_name(text: str) -> str:
    """In lower case, and without units."""
    return _UNIT.sub("", text).lower().strip(" ")


def names(text: str, delimiter: str) -> list[str]:
    if delimiter not in " \t":
        return fields(plain_name(text), delimiter)
    found = fields(
        plain_name(text), "\t" if "\t" in text.strip() or text[:1] == delimiter == "\t" else " "
    )
    return found if delimiter == "\t" else list(filter(None, found))


def require_two_columns(path: Path, body: Iterable[Line]) -> None:
    """For commas without a header."""
    doubt = None
    for line in body:
        if not _ONE_OR_TWO.fullmatch(line[1].strip()):
            return
        doubt = doubt or (line if "," in line[1] else None)
    if doubt:
        raise ReadError(
            f"{path}, line {doubt[0]}: {doubt[1]!r} may be two integers or one number with a "
            "decimal comma; give decimal='.' for two columns, or decimal=',' for one"
        )


def decimal_mark(path: Path, rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """The mark that the first unambiguous value shows."""
    doubt = None
    for number, row in rows:
        for word in row:
            mark = "," if word.rfind(",") > word.rfind(".") else "." if "." in word else None
            if mark is None:
                continue
            # Semicolons come from places where a point may group thousands.
            if not _GROUPED.fullmatch(word) or (mark == "." and delimiter != ";"):
                return mark
            doubt = doubt or (number, word, mark)
    if doubt:
        number, word, mark = doubt
        raise ReadError(
            f"{path}, line {number}: the {mark!r} in {word!r} may mark decimals or thousands; "
            f"give decimal={mark!r}, or save the numbers without thousands separators"
        )
    return "."
