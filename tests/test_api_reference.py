"""Every public name is in the API reference, with its arguments, its result and an example."""

import doctest
import inspect
import re
import tomllib
from operator import attrgetter

import pydantic
import pytest
from helpers import ROOT, blocks

import fenicsplas as fp

SUBJECTS = tomllib.loads((ROOT / "docs" / "api.toml").read_text())
MEMBERS = {name: members for names in SUBJECTS.values() for name, members in names.items()}
NUMBER = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?")


class Checker(doctest.OutputChecker):
    """Allows for another version of Gmsh: 2 % in a number, and 15 % in one such as a life."""

    def check_output(self, want, got, optionflags):
        words = (NUMBER.sub("0", text) for text in (want, got))
        return super().check_output(*words, optionflags) and all(
            float(found) == pytest.approx(float(wanted), 0.15 if "e" in wanted else 0.02)
            for wanted, found in zip(NUMBER.findall(want), NUMBER.findall(got), strict=True)
        )


def documented(name):
    """Return a public name's object, and then its methods."""
    whole = attrgetter(name)(fp)
    members = (getattr(whole, member) for member in MEMBERS[name])
    return [whole, *(member for member in members if callable(member))]


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", text, re.M)
    return found[1] if found else ""


@pytest.mark.quick
def test_the_reference_lists_every_public_name():
    pictures = {f"plot.{name}" for name in fp.plot.__all__}
    assert set(MEMBERS) == set(fp.__all__) - {"plot"} | pictures


@pytest.mark.quick
@pytest.mark.parametrize("name", MEMBERS)
def test_arguments_and_results_are_described(name):
    for one in documented(name):
        text = inspect.cleandoc(one.__doc__)
        described = set(re.findall(r"^    \**(\w+):", section(text, "Args"), re.M))
        if not inspect.isclass(one):
            signature = inspect.signature(one)
            assert described == set(signature.parameters) - {"self"}, one
            assert bool(section(text, "Returns")) == (str(signature.return_annotation) != "None")
        elif issubclass(one, pydantic.BaseModel):
            assert described == set(one.model_fields) - {"specimen"}
        elif described:
            assert described == set(inspect.signature(one).parameters)
        else:
            assert issubclass(one, Exception) or section(text, "Attributes")


@pytest.fixture(scope="module")
def setup():
    ((_, _, code),), names = blocks("docs/api.md"), {}
    exec(code, names)
    return names


@pytest.mark.parametrize("name", MEMBERS)
def test_the_examples_run(name, setup, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [section(inspect.cleandoc(one.__doc__), "Example") for one in documented(name)]
    assert all(">>>" in example for example in examples)
    test = doctest.DocTestParser().get_doctest("\n\n".join(examples), dict(setup), name, None, 0)
    runner = doctest.DocTestRunner(Checker(), optionflags=doctest.NORMALIZE_WHITESPACE)
    assert runner.run(test).failed == 0
    if name.startswith("plot."):
        (picture,) = tmp_path.iterdir()
        assert picture.read_bytes().startswith(b"\x89PNG")
