"""The keywords of an Eclipse deck, in order, with its INCLUDE files in their places."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from holod_jl.files.read.guards import ReadError
from holod_jl.files.read.text import MAX_TEXT_BYTES, read_text

MOST_DEPTH = 16
_MOST_FILES = 10_000
_KEYWORD = re.compile(r"[A-Za-z][\w+-]*")
# What comes before a slash or a comment.
_DATA = re.compile(r"""(?:'[^']*'|"[^"]*"|-(?!-)|[^/-])*+""")
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
# Nothing after these changes a cell property.
_ENDS = ("END", "SUMMARY", "SCHEDULE")
# What lies between is skipped, is Python, or belongs to a local refinement.
_BRACKETS = dict.fromkeys(["SKIP", "SKIP100", "SKIP300"], "ENDSKIP") | {"PYINPUT": "PYEND"}
_BRACKETS |= dict.fromkeys(["CARFIN", "RADFIN", "RADFIN4", "REFINE"], "ENDFIN")
# Each record of these starts with the name of a fault, which may be any word.
FAULT_LISTS = ("FAULTS", "MULTFLT", "THPRESFT")


class Row(NamedTuple):
    path: Path
    number: int
    text: str
    closed: bool  # whether a slash follows

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.number}"

    @property
    def words(self) -> list[str]:
        return ["".join(groups).strip() for groups in _WORD.findall(self.text)]


@dataclass
class Keyword:
    name: str
    where: str
    rows: list[Row] = field(default_factory=list)

    def records(self) -> Iterator[tuple[str, list[str]]]:
        """Where each starts, and its words; the empty record that ends the list is left out."""
        where = ""
        words = list[str]()
        for row in self.rows:
            where = where if words else row.where
            words = words + row.words
            if row.closed and words:
                yield where, words
                words = []
        if words:
            raise ReadError(f"{where}: this record of {self.name} has no closing /; add one")


def read_deck(path: Path, encoding: str | None, listing: frozenset[str]) -> list[Keyword]:
    """`listing` are the keywords whose records start with a name, up to a slash on its own."""
    keywords = list[Keyword]()
    rows = _Files(path, encoding).rows(path, ())
    for row in rows:
        last = keywords[-1] if keywords else None
        word = (row.text.split(None, 1) or [""])[0]
        if not _KEYWORD.fullmatch(word) or _is_data(row, word, last, listing):
            if last:
                last.rows.append(row)
            continue
        if (name := word.upper()) in _ENDS:
            break
        keywords.append(keyword := Keyword(name, row.where))
        if name in _BRACKETS:
            for own in rows:
                if own.text.upper().split()[:1] == [_BRACKETS[name]]:
                    break
                keyword.rows.append(own)
        elif name == "TITLE":
            next(rows, None)
        elif name not in listing and _has_remark(row):
            continue
        elif (rest := row.text.strip()[len(word) :]) or row.closed:
            keyword.rows.append(row._replace(text=rest))
    return keywords


def _is_data(row: Row, word: str, last: Keyword | None, listing: frozenset[str]) -> bool:
    """Whether a row that starts with a name still belongs to the keyword before it."""
    if last is None:
        return False
    ended = bool(last.rows) and last.rows[-1].closed
    rest = row.text.strip()[len(word) :].strip()
    alone = ended and not last.rows[-1].text.strip()
    listed = alone and all(own.closed for own in last.rows[-2:])
    if last.name in listing:
        return not listed
    if last.name in FAULT_LISTS and rest and not listed:
        return True
    if last.name.startswith("RPT") and last.name != "RPTRUNSP" and not ended:
        return True
    if word.upper() in {*listing, *_ENDS, *_BRACKETS, "BOX", "ENDBOX", "IMPORT"}:
        return False
    # Values may follow their keyword on its line, but not in the middle of other values.
    inline = (re.match(r"[+.\d-]", rest) or _has_remark(row)) and (ended or not last.rows)
    return bool(rest or row.closed) and not inline


def _has_remark(row: Row) -> bool:
    """Whether words without a number follow a keyword in capitals, which simulators pass over."""
    word, *others = row.text.split()
    numbers = any(re.match(r"""[+.-]*\d|['"]""", own) for own in others)
    return word.isupper() and bool(others) and not numbers and not row.closed


class _Files:
    def __init__(self, root: Path, encoding: str | None) -> None:
        self._root = root.parent
        self._encoding = encoding
        self._aliases = dict[str, str]()
        self._count = 0
        self._size = 0

    def rows(self, path: Path, parents: tuple[Path, ...]) -> Iterator[Row]:
        rows = self._own_rows(path)
        skipping = False
        for row in rows:
            word = row.text.split(None, 1)[0].upper() if row.text.lstrip()[:1].isalpha() else ""
            skipping = word != "ENDSKIP" and (
                skipping or (word.startswith("SKIP") and word in _BRACKETS)
            )
            if skipping or word not in ("INCLUDE", "PATHS", "ENDINC"):
                yield row
            elif word == "ENDINC":
                return
            elif word == "PATHS":
                while len(words := next(rows, row).words) == 2:
                    self._aliases[words[0]] = words[1]
            else:
                named = row if row.words[1:] else next(rows, row._replace(text=""))
                target = self._target(row, named.words[named is row :], (*parents, path))
                if not named.closed and (after := next(rows, None)) and after.text.strip():
                    raise ReadError(f"{named.where}: INCLUDE has no closing /; add one")
                yield from self.rows(target, (*parents, path))

    def _own_rows(self, path: Path) -> Iterator[Row]:
        # Only comments have other letters than ASCII's, so their code page does not matter.
        text = read_text(path, self._encoding, "replace")
        after_include = False
        self._size += len(text)
        for number, match in enumerate(re.finditer(r"(?m)^.*$", text), 1):
            line = match[0]
            data = match[0]
            closed = False
            if "/" in data or "--" in data:
                data = _DATA.findall(data)[0]
                closed = line[len(data) :].startswith("/")
                if after_include and (bare := re.match(r"""\s*([^\s'"]+/[^\s/]+)\s*(/?)""", line)):
                    data = bare[1]  # a path without quotes
                    closed = bool(bare[2])
            if closed or data.strip():
                after_include = data.strip().upper() == "INCLUDE"
                yield Row(path, number, data, closed)

    def _target(self, row: Row, words: list[str], parents: tuple[Path, ...]) -> Path:
        if not words:
            raise ReadError(f"{row.where}: INCLUDE names no file; give one in quotes")
        name = re.sub(r"\$(\w+)", lambda m: self._aliases.get(m[1], m[0]), words[0]).replace(
            "\\", "/"
        )
        # Simulators look beside the deck. An include file that was read alone has its own folder.
        target = next((p for p in (self._root / name, row.path.parent / name) if p.is_file()), None)
        self._count += 1
        if target is None:
            raise ReadError(
                f"{row.where}: INCLUDE names {name}, which is not in {self._root}; put it there, "
                "since it may set or change the array"
            )
        if any(target.samefile(own) for own in parents):
            chain = " > ".join(own.name for own in (*parents, target))
            raise ReadError(
                f"{row.where}: INCLUDE goes round in a cycle, {chain}; remove one of them"
            )
        if (
            len(parents) > MOST_DEPTH
            or self._count > _MOST_FILES
            or self._size > 4 * MAX_TEXT_BYTES
        ):
            raise ReadError(
                f"{row.where}: INCLUDE is over the limit of {MOST_DEPTH} levels, {_MOST_FILES:,} "
                f"files or {4 * MAX_TEXT_BYTES:,} bytes; export the array to one file"
            )
        return target
