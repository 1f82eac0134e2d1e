"""A Sphinx extension that gives parameters their types in words, and links names and references.

Evaluated annotations are long unions of private names. So the types are read from the source, where the
aliases still have their names. Those that the glossary of api.rst explains become links to it.
"""

import ast
import functools
import inspect
import re
import sys
import textwrap
from pathlib import Path

import xr_extremes as xe
from xr_extremes._cf import types
from xr_extremes.accessor import ExtremesAccessor, _types

GLOSSARY = Path(__file__).with_name("api.rst").read_text().split(".. glossary::")[1]
TERMS = re.findall(r"^   (\w+)$", GLOSSARY, re.MULTILINE)
WORDS = {
    "Any": "any",
    "Array": "array",
    "ArrayLike": "float or array",
    "Callable": "function",
    "Mapping": "dict",
}


def parsed(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing)))


@functools.cache
def aliases(module):
    """What each name that is assigned in a module stands for."""
    found = {}
    for node in parsed(module).body:
        match node:
            case ast.AnnAssign(ast.Name(name), _, value) | ast.Assign([ast.Name(name)], value):
                found[name] = value
    return found


def alternatives(node, known):
    """The words for each member of a union."""
    match node:
        case ast.BinOp(left, _, right):
            return alternatives(left, known) + alternatives(right, known)
        case ast.Tuple(members) | ast.Subscript(ast.Name("Literal"), ast.Tuple(members)):
            return [words for member in members for words in alternatives(member, known)]
        case ast.Subscript(ast.Name("Literal"), choice):
            return alternatives(choice, known)
        case ast.Subscript(ast.Name("Sequence"), member):
            inner = alternatives(member, known)
            return [f"list of {inner[0] if len(inner) == 1 else 'those'}"]
        case ast.Subscript(container):
            return alternatives(container, known)
        case ast.Constant(str(choice)):
            return [f'``"{choice}"``']
        case ast.Name(name) if name in TERMS:
            return [f":term:`{name}`"]
        case ast.Name(name) if name in WORDS:
            return [WORDS[name]]
        case ast.Name(name) if name in known:
            return alternatives(known[name], known)
    return [ast.unparse(node).split(".")[-1]]


def annotations(thing):
    """By parameter, as the source spells them."""
    if not inspect.isclass(thing):
        return {
            node.arg: node.annotation
            for node in ast.walk(parsed(thing).body[0].args)
            if type(node) is ast.arg
        }
    if not hasattr(thing, "__dataclass_fields__"):
        return annotations(thing.__init__)
    bodies = [parsed(base).body[0].body for base in reversed(thing.__mro__[:-1])]
    return {
        node.target.id: node.annotation for body in bodies for node in body if type(node) is ast.AnnAssign
    }


def add_types(app, what, name, thing, options, lines):
    fields = {line.split(" ")[0] for line in lines}
    if ":param" not in fields or ":type" in fields:
        return
    known = aliases(types) | aliases(_types) | aliases(sys.modules[thing.__module__])
    spelled = annotations(thing)
    for number, line in reversed(list(enumerate(lines))):
        if found := re.match(r":param (\w+):", line):
            *others, last = dict.fromkeys(alternatives(spelled[found[1]], known))
            words = f"{', '.join(others)} or {last}" if others else last
            lines.insert(number, f":type {found[1]}: {words}")


def link_names(app, what, name, thing, options, lines):
    """A method or a class in single backticks links to its page, unless a parameter has that name."""
    parameters = re.findall(r":param (\w+):", " ".join(lines))

    def linked(found):
        word = found[1]
        if word in xe.__all__:
            return f":obj:`~xr_extremes.{word}`"
        if hasattr(ExtremesAccessor, word) and word not in parameters:
            return f":obj:`~xr_extremes.accessor.ExtremesAccessor.{word}`"
        return found[0]

    lines[:] = [re.sub(r"(?<![`:])`(\w+)`(?!`)", linked, line) for line in lines]


def link_references(app, what, name, thing, options, lines):
    if ".. rubric:: References" in lines:
        lines[lines.index(".. rubric:: References")] += (
            " (in full in the :doc:`bibliography </bibliography>`)"
        )


def setup(app):
    # After napoleon, which has made fields of the sections.
    for step in (add_types, link_names, link_references):
        app.connect("autodoc-process-docstring", step, priority=600)
    return {"parallel_read_safe": True}
