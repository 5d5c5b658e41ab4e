"""`help()` explains every public name, and every example in a docstring gives what it shows."""

import doctest
import importlib
import inspect
import re

import pytest

from acc_epq import formulation, runners
from acc_epq.runners import figures
from acc_epq.runners.demand.result import DemandFit
from acc_epq.runners.portfolio.result import Portfolio
from acc_epq.runners.robust.result import RobustResult
from acc_epq.runners.studies.compare.study import Comparison
from support import ROOT

PACKAGES = (formulation, runners, figures)
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
NEVER_REFUSE = ("reproduce", "plot_demand", "plot_profiles")
"""The first has no input to be wrong, and the others draw any result of their kind."""
SOURCE = [
    path for top in ("formulation", "runners") for path in sorted(ROOT.glob(f"{top}/**/*.py"))
]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("runners.root.")
    for path in SOURCE
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"acc_epq.{module}"))
    assert attempted and not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert re.search(r"\nExample:\n    >>> ", inspect.cleandoc(PUBLIC[name].__doc__))


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_public_function_explains_its_arguments_result_and_errors(name):
    text = inspect.getdoc(PUBLIC[name])
    arguments = text.partition("\nArgs:\n")[2].partition("\n\n")[0]
    explained = re.findall(r"\w+", " ".join(re.findall(r"(?m)^    (\S[^:]*):", arguments)))
    assert sorted(explained) == sorted(inspect.signature(PUBLIC[name]).parameters)
    assert "\nReturns:\n" in text
    assert "\nRaises:\n" in text or name in NEVER_REFUSE


@pytest.mark.parametrize(
    "kind",
    [
        *(PUBLIC[name] for name in ("Attempt", "Problem", "Solution", "Solver")),
        *(Comparison, DemandFit, Portfolio, RobustResult),
    ],
)
def test_a_class_that_users_meet_explains_its_fields(kind):
    words = set(re.findall(r"\w+", kind.__doc__))
    assert words >= {name for name in inspect.signature(kind).parameters if name[0] != "_"}
