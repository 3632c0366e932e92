"""Every public name is in the site's reference, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re
from pkgutil import resolve_name

import pytest

PACKAGES = ("designkit", "regression", "truss")
NAMES = [f"{package}.{name}" for package in PACKAGES for name in resolve_name(package).__all__]


@pytest.mark.parametrize("package", PACKAGES)
def test_the_reference_lists_each_public_name_once(root, package):
    page = (root / f"docs/reference/{package}.rst").read_text("utf-8")
    assert sorted(re.findall(r"(?m)^   (\w+)$", page)) == sorted(resolve_name(package).__all__)


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    """The example of each method goes on from that of its class."""
    monkeypatch.chdir(tmp_path)
    own, *methods = doctest.DocTestFinder(exclude_empty=False).find(resolve_name(name), name)
    assert any(example.want for example in own.examples), "it has no example with output"
    runner, failures = doctest.DocTestRunner(False, False, doctest.NORMALIZE_WHITESPACE), []
    own.globs = {"__name__": "__main__"}
    runner.run(own, out=failures.append, clear_globs=False)
    for method in methods:
        method.globs = dict(own.globs)
        runner.run(method, out=failures.append)
    assert not failures, "".join(failures)


def test_every_field_of_a_public_class_is_described():
    missing = []
    for kind in filter(dataclasses.is_dataclass, map(resolve_name, NAMES)):
        text = "\n".join(inspect.cleandoc(base.__doc__ or "") for base in kind.__mro__)
        entries = re.findall(r"(?m)^(\w+(?:, \w+)*)(?: : .*)?$", text)
        described = set(", ".join(entries).split(", "))
        public = {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
        missing += [f"{kind.__name__}.{name}" for name in public - described]
    assert not missing
