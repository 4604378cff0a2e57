"""``help()`` is enough to use whatever is exported."""

import doctest
import functools
import importlib
import inspect
import re

import pytest

import sim
from tests.release.surface import PACKAGES, members


def exported():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            yield pytest.param(thing := getattr(package, name), id=name)
            for member in members(thing) if inspect.isclass(thing) else ():
                found = getattr(thing, member, None)
                if member != "__init__" and (
                    inspect.isroutine(found) or isinstance(found, property | functools.cached_property)
                ):
                    yield pytest.param(found, id=f"{name}.{member}")


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", text, re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("thing", list(exported()))
def test_it_says_what_it_takes_returns_and_raises(thing):
    text = inspect.getdoc(thing)
    assert text and not re.match(r"\w+\(", text), "a record's generated signature is no description"
    is_plain_error = inspect.isclass(thing) and issubclass(thing, BaseException) and "__init__" not in vars(thing)
    if isinstance(thing, property | functools.cached_property) or is_plain_error:
        return
    signature = inspect.signature(thing)
    described = re.findall(r"\w+", " ".join(re.findall(r"^    (\S[^:\n]*):", section(text, "Args"), re.MULTILINE)))
    assert set(described) == set(getattr(thing, "model_fields", signature.parameters)) - {"self"}
    if inspect.isroutine(thing):
        assert bool(section(text, "Returns")) == (signature.return_annotation is not None)
        for error in re.findall(r"raise (\w+Error)", inspect.getsource(thing)):
            assert error in section(text, "Raises")


def test_the_example_of_load_arm_runs():
    (example,) = doctest.DocTestFinder().find(sim.load_arm, globs=vars(sim).copy())
    assert doctest.DocTestRunner().run(example)[:2] == (0, 2)
