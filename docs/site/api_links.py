"""Links in the reference. A name in backticks that the kit does not have fails the build."""

import inspect
import re
from functools import cache
from pkgutil import resolve_name

from sphinx.util.nodes import make_refnode

PACKAGES = ("designkit", "regression", "truss")
TYPED_SECTIONS = {"Parameters", "Attributes", "Returns", "Raises", "Warns"}
# Results hold these, but no package exports them.
PARTS = (
    "designkit.results.Dual",
    "designkit.results.ModelsDual",
    "regression.fitting.response.ResponseFit",
    "regression.fitting.optimum.Optimum",
)


@cache
def documented():
    """Each function and class of the reference, by its full name."""
    names = [f"{package}.{name}" for package in PACKAGES for name in resolve_name(package).__all__]
    return {name: resolve_name(name) for name in [*names, *PARTS]}


@cache
def classes():
    """The full name of each class. No two in the kit share a short one."""
    return {thing.__name__: name for name, thing in documented().items() if inspect.isclass(thing)}


def members(thing):
    return {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}


@cache
def plain_words():
    """The names of all arguments and attributes, which are set as code and lead nowhere."""
    words = set()
    for thing in documented().values():
        own = members(thing) if inspect.isclass(thing) else set()
        words |= own
        for part in [thing, *(getattr(thing, name, None) for name in own)]:
            function = part.__init__ if inspect.isclass(part) else part
            if inspect.isfunction(function) or inspect.ismethod(function):
                words |= set(inspect.signature(function).parameters)
    return words


def public_bases():
    """For each class, those of its bases that have a page of their own."""
    return {
        name: [
            base.__name__ for base in documented()[name].__mro__[1:] if base.__name__ in classes()
        ]
        for name in classes().values()
    }


def link_types(app, what, name, thing, options, lines):
    """Put backticks round the kit's classes where a docstring gives a type."""
    pattern, section = re.compile(rf"(?<![\w.`])(?:\w+\.)?({'|'.join(classes())})\b"), None
    for number, line in enumerate(lines):
        if re.fullmatch("-{3,}", line):
            section = lines[number - 1]
        elif section in TYPED_SECTIONS and line[:1].strip():
            names, colon, kind = line.rpartition(" : ")
            lines[number] = names + colon + pattern.sub(r"`\1`", kind)


def hide_constructor(app, what, name, thing, options, signature, returns):
    """Users do not build a result, so its class documents no parameters and shows none."""
    if signature and inspect.isclass(thing) and "Parameters\n" not in (thing.__doc__ or ""):
        return "", None
    return None


def resolve(app, env, node, text):
    """Find a class of another package, or the class whose table lists an attribute."""
    if node.get("refdomain") != "py":
        return None
    owner, _, member = node["reftarget"].partition(".")
    if owner in classes() and (not member or member in members(documented()[classes()[owner]])):
        objects = env.domains["py"].objects
        entry = objects.get(f"{classes()[owner]}.{member}") or objects.get(classes()[owner])
        if entry:
            return make_refnode(app.builder, node["refdoc"], entry.docname, entry.node_id, text)
    return text if node["reftarget"] in plain_words() else None


def setup(app):
    app.config.autosummary_context = {"public_bases": public_bases()}
    app.connect("autodoc-process-docstring", link_types, priority=400)  # before numpydoc
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
    app.connect("missing-reference", resolve)
    return {"parallel_read_safe": True}
