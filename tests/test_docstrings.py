"""Everything public documents its arguments, its result and an example; the examples run; the reference lists it."""

import dataclasses
import doctest
import functools
import inspect
import re
import shutil
import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import patchnet as pn
from patchnet._support.display import Report
from tests.helpers import ROOT

EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (pn, pn.models, pn.layers, pn.plot, pn.datasets)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def members(kind):
    """A class's public methods and properties as functions, without the hooks by which every result is printed."""
    inside = (getattr(each, "fget", getattr(each, "func", each)) for each in vars(kind).values())
    return {
        name: inspect.unwrap(each)
        for name, each in zip(vars(kind), inside)
        if not name.startswith("_") and not hasattr(Report, name) and inspect.isfunction(inspect.unwrap(each))
    }


def classes_given_by(thing):
    """The package's classes that a function returns, or that a result's members do."""
    if inspect.isclass(thing):
        has_fields = dataclasses.is_dataclass(thing) or issubclass(thing, tuple)
        hints = [hint for name, hint in inspect.get_annotations(thing).items() if has_fields and name[0] != "_"]
        hints += [each.__annotations__.get("return") for each in members(thing).values()]
    else:
        hints = [thing.__annotations__.get("return")]
    named = (getattr(sys.modules[thing.__module__], word, None) for word in re.findall(r"\w+", str(hints)))
    return [each for each in named if inspect.isclass(each) and each.__module__.startswith("patchnet.")]


def results():
    found, waiting = {}, [each for each in EXPORTED.values() if inspect.isfunction(each)]
    while waiting:
        for kind in classes_given_by(waiting.pop()):
            if kind not in found.values():
                found[f"{kind.__module__}.{kind.__name__}"] = kind
                waiting.append(kind)
    return found


RESULTS = results()
METHODS = {
    f"{path}.{name}": each
    for path, kind in RESULTS.items()
    for name, each in members(kind).items()
    if inspect.isfunction(getattr(kind, name))
}
CALLABLE = EXPORTED | METHODS
ONLY_RETURNED = {path: kind for path, kind in RESULTS.items() if kind not in EXPORTED.values()}


def lacking(thing):
    """What a docstring should have, and does not."""
    sections = dict(re.findall(r"(?m)^(\w+):\n((?:(?: .*)?\n)+)", inspect.cleandoc(thing.__doc__ or "") + "\n"))
    built_for_you = thing is pn.Network or (inspect.isclass(thing) and issubclass(thing, Exception))
    taken = () if built_for_you else inspect.signature(thing).parameters
    arguments = {name for name in taken if name != "self" and not name.startswith("_")}
    described = {*re.findall(r"(?m)^    \**(\w+): \S", sections.get("Args", ""))}
    faults = [f"the argument {name}" for name in sorted(arguments - described)]
    faults += [f"an argument to go with {name}" for name in sorted(described - arguments)]
    gives = inspect.isfunction(thing) and thing.__annotations__.get("return", "unknown") not in (None, "None")
    if gives and not sections.get("Returns", "").strip():
        faults.append("Returns")
    if ">>> " not in sections.get("Examples", ""):
        faults.append("Examples")
    return faults


def test_gaps_are_noticed():
    def careless(size, step) -> int:
        """Do something.

        Args:
            size: How large.
            stride: Since renamed.
        """

    assert lacking(careless) == ["the argument step", "an argument to go with stride", "Returns", "Examples"]
    assert {"Run.peak", "Fit.forecast", "Network.from_matrices"} <= {each.__qualname__ for each in METHODS.values()}


@pytest.mark.parametrize("name", CALLABLE)
def test_arguments_result_and_example_are_documented(name):
    assert lacking(CALLABLE[name]) == []


def test_the_reference_lists_everything():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    listed = {*re.findall(r"(?m)^::: (\S+)", pages)}
    assert [name for name in EXPORTED | ONLY_RETURNED if not {name, name.rpartition(".")[0]} & listed] == []


@pytest.fixture(scope="module")
def remembered():
    """Many examples start from the same network or the same fit. Neither can be changed, so each is made once."""
    fits, fit = {}, pn.fit

    def fit_once(subject, *arguments, **options):
        if arguments or not isinstance(subject, str) or not subject.startswith("examples/") or {*options} != {"seed"}:
            return fit(subject, *arguments, **options)
        if (subject, options["seed"]) not in fits:
            fits[subject, options["seed"]] = fit(subject, **options)
        return fits[subject, options["seed"]]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pn, "fit", fit_once)
        patch.setattr(pn.datasets, "load", functools.cache(pn.datasets.load))
        yield


WITH_EXAMPLES = {name: each for name, each in (ONLY_RETURNED | CALLABLE).items() if ">>> " in (each.__doc__ or "")}


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, remembered, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {"pn": pn, "pd": pd, "np": np, "nx": nx, "plt": plt}  # as docs/api/index.md says
    names |= {each: getattr(pn.models, each) for each in pn.models.__all__}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(WITH_EXAMPLES[name]), names, name, None, 0)
    said = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(example, out=said.append)
    plt.close("all")
    assert tried and not failed, "".join(said)
