"""Every public name describes each argument, gives it a type, and has an example that runs."""

import doctest
import inspect
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import holod_jl as hl

NAMES = [name for name in hl.__all__ if name != "__version__"]
# What a subclass overrides is described in the words of the base class.
INTERFACES = (hl.Space, hl.System, hl.TimeStepper)


def with_methods(thing):
    yield thing
    if inspect.isclass(thing) and thing not in INTERFACES:
        for name in vars(thing):
            inherited = any(hasattr(base, name) for base in INTERFACES)
            if not name.startswith("_") and not inherited and callable(getattr(thing, name, None)):
                yield getattr(thing, name)


@pytest.mark.parametrize("name", NAMES)
def test_arguments_are_described_and_typed(name):
    for thing in with_methods(getattr(hl, name)):
        if inspect.isclass(thing) and issubclass(thing, Exception):
            continue
        entries = re.findall(r"^    ([\w*, ]+): \S", inspect.getdoc(thing), re.MULTILINE)
        described = set(re.findall(r"\w+", " ".join(entries)))
        for argument in inspect.signature(thing).parameters.values():
            if argument.name != "self":
                assert argument.name in described, (thing, argument.name)
                assert argument.annotation not in (Any, argument.empty) or "**" in str(argument)


@pytest.mark.parametrize("name", NAMES)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, report = {"hl": hl, "np": np, "math": math, "Path": Path}, []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(getattr(hl, name), globs=names):
        runner.run(test, out=report.append)
    assert runner.tries and not runner.failures, "".join(report)
