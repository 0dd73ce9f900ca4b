"""The public names are those of the manual, and each has an example that runs."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import tlsm_bids
from tlsm_bids import estimators, plotting

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")
MODULES = (tlsm_bids, estimators, plotting)
#: These can have no docstring of their own, so the package's has their example.
VALUES = {"Reads", "hookimpl", "__version__"}
PUBLIC = {
    name: getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if name not in VALUES
} | {"tlsm_bids": tlsm_bids, "estimators": estimators}


@pytest.mark.parametrize("module", MODULES)
def test_the_manual_lists_the_public_names_and_no_others(module):
    rows = re.findall(rf"^\| `{module.__name__}` \|.*\|(.*)\|$", PAGE, flags=re.MULTILINE)
    assert sorted(re.findall(r"`(\w+)`", "".join(rows))) == sorted(module.__all__)


@pytest.mark.parametrize("kind", [tlsm_bids.SavedStudy, tlsm_bids.SavedAnalysis, tlsm_bids.Outcome])
def test_the_manual_lists_the_members_of_what_functions_return(kind):
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    assert not [name for name in members if not name.startswith("_") and f"`{name}" not in PAGE]


@pytest.mark.parametrize(
    "function", ["diagrams", "compare", "compare_networks", "map_lesions", "load"]
)
def test_the_manual_lists_every_argument(function):
    arguments = inspect.signature(getattr(tlsm_bids, function)).parameters
    assert not [name for name in arguments if f"`{name}`" not in PAGE]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(name, request, monkeypatch):
    text = PUBLIC[name].__doc__
    assert "Examples\n" in text
    if 'load("out")' in text:
        monkeypatch.chdir(request.getfixturevalue("finished").out.parent)
    # With no names given, an example must import whatever it uses, as a reader would.
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert result.attempted and not result.failed


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, tlsm_bids; dir(tlsm_bids); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "pandas", "scipy", "sklearn", "matplotlib", "nipype"} & set(loaded)


def test_the_functions_load_no_nipype():
    code = "import sys; from tlsm_bids import compare_networks, load; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "tlsm_bids.api.study" in loaded and "nipype" not in loaded
