"""TOML as people type it: errors that name the line and the fix."""

import re
import tomllib
from typing import Any

_QUOTED_PATH = re.compile(r'^[^#]*\b(?:file|folder)\s*=\s*"([^"]*)"')
_STRING_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|#.*""")
_DECIMAL_COMMA = "write decimals with a point (0.5, not 0,5), and a comma and a space between items"
_FIXES = (
    (r"[^\S \t]|\u200b", "the line holds a non-breaking or invisible space; retype its spaces"),
    (r"^\s*```", "remove this line, which belongs to the page that the case was copied from"),
    (r"[“”„‘’]", 'use plain quotes ("), not typographic ones'),
    (r"[−–]", "use a plain minus sign (-)"),
    (r"=\s*[-+]?\d+,\d|\d,\d+\s*;|\d,0\d", _DECIMAL_COMMA),
    (r"\d\s*;", "separate items with commas, and start a comment with #"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "a decimal point needs a digit on each side, as in 0.5 or 2.0"),
    (r"\d[dD][-+]?\d", "write exponents with e, as in 1.5e3"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\(", "write lists in square brackets, and formulas in quotes"),
    (r"\w\+\s*=", 'put a face\'s name in quotes, as in "x+" = "absorbing"'),
    (r"=\s*(?!true|false|inf)[A-Za-z]|\d\s*[*/^]", "put words, paths and formulas in quotes"),
    (r"\d\s+[A-Za-zµ]", "leave out the unit; all numbers must be in one system of units"),
    (r"^\s*\w+\s*:", "write key = value"),
)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if fix := _silent_mistake(line):
            raise ValueError(f"{name}, line {number}: {_shortened(line)}: {fix}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(f"{name} nests its brackets too deeply; flatten them") from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1]
        raise ValueError(
            f"{name}, line {number}: {_shortened(line)}: {cause}; {_fix(line, cause)}"
        ) from None


def _silent_mistake(line: str) -> str | None:
    """The fix for what may be valid TOML, but not what was meant."""
    path = _QUOTED_PATH.match(line)
    if path and "\\" in path[1].replace("\\\\", ""):
        return "a backslash in double quotes is an escape; use forward slashes or single quotes"
    for items in re.findall(r"\[([^\[\]{}.]*)\]", _STRING_OR_COMMENT.sub("", line)):
        if re.search(r"\d,\d", items) and re.search(r"\d,\s+[-+\d]", items):
            return f"this looks like decimal commas; {_DECIMAL_COMMA}"
    return None


def _fix(line: str, cause: str) -> str:
    if "twice" in cause or "overwrite" in cause:
        return "give each key and table once; several sources are each headed [[source]]"
    if "\\" in line:
        return "use forward slashes in paths, or single quotes around them"
    bare = _STRING_OR_COMMENT.sub('""', line)
    fixes = (fix for pattern, fix in _FIXES if re.search(pattern, bare))
    return next(fixes, "write key = value, and close the quotes and brackets here and just above")


def _shortened(line: str) -> str:
    line = line.strip()
    return f"`{line if len(line) <= 60 else line[:57] + '...'}`"
