import doctest
import inspect
import re
import unicodedata

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xr_extremes as xe
from tests.support import ROOT
from xr_extremes._models.base import Model
from xr_extremes.accessor._shared import with_shared_parameters

TOP_LEVEL = {name: getattr(xe, name) for name in xe.__all__ if callable(getattr(xe, name))}
TUTORIAL = {f"tutorial.{name}": getattr(xe.tutorial, name) for name in xe.tutorial.__all__}
METHODS = {
    f"{holder.__name__}.{name}": getattr(holder, name)
    for holder in (xe.accessor.ExtremesAccessor, xe.accessor.Plots)
    for name in dir(holder)
    if not name.startswith("_") and name != "plot"
}
MODEL_MEMBERS = {
    "Model.parameters": Model.parameters,
    "Model.bounds": Model.bounds,
    "BrownResnick.extremal_coefficient": xe.BrownResnick.extremal_coefficient,
    "BivariateBrownResnick.extremal_coefficient": xe.BivariateBrownResnick.extremal_coefficient,
    "BivariateBrownResnick.largest_rho": xe.BivariateBrownResnick.largest_rho,
}
PUBLIC = TOP_LEVEL | TUTORIAL | METHODS | MODEL_MEMBERS

# As in "Coles (2001)", "(Opitz et al. 2021" and "Engelke, de Fondeville and Oesting 2019".
NAME = r"(?:de |van der )?[A-Z][A-Za-z-]+"
CITATION = re.compile(rf"({NAME})(?:(?:, | and ){NAME})*(?: et al\.)?(?:'s)?,? \(?((?:19|20)\d\d)[),;]")


def sections(name):
    parts = re.split(r"\n\n(\w+)\n-{4,}\n", inspect.cleandoc(PUBLIC[name].__doc__))
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def arguments(thing):
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def bullets(text):
    """Each on one line, and without accents or marks of emphasis."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    found = re.findall(r"^- (.*(?:\n  .*)*)", re.sub(r'[*"]', "", plain), re.MULTILINE)
    return [" ".join(bullet.split()) for bullet in found]


WORKS = bullets((ROOT / "docs/bibliography.md").read_text("utf-8").split("## All works")[1])


def works_by(first_author, year):
    return [work for work in WORKS if re.match(rf"{first_author}\b[^(]*\(?{year}", work)]


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_example(name):
    scope = {"xr": xr, "xe": xe}
    test = doctest.DocTestParser().get_doctest(sections(name)["Examples"], scope, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(test)
    plt.close("all")
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", PUBLIC)
def test_the_parameters_that_are_described_are_those_of_the_signature(name):
    heads = re.findall(r"^\**(\w.*?)(?: : .*)?\n    \S", sections(name).get("Parameters", ""), re.MULTILINE)
    described = [parameter for head in heads for parameter in head.split(", ")]
    assert sorted(described) == sorted(arguments(PUBLIC[name]))


def test_all_but_classes_say_what_they_return():
    functions = [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)]
    assert [name for name in functions if "Returns" not in sections(name)] == []


def test_a_shared_description_is_added_only_where_the_method_has_none():
    def method(self, seed, *, dim):
        """Draw.

        Parameters
        ----------
        seed
            Its own.

        Returns
        -------
        Nothing.
        """

    text = with_shared_parameters(method)
    assert re.findall(r"^(seed|dim|coords)$", text, re.MULTILINE) == ["seed", "dim"]
    assert "seed\n    Its own.\ndim\n" in text
    method.__doc__ = None  # As under python -OO.
    assert with_shared_parameters(method) is None


@pytest.mark.parametrize("name", [name for name in PUBLIC if "References" in sections(name)])
def test_each_reference_is_in_the_bibliography(name):
    references = bullets(sections(name)["References"])
    assert references
    for reference in references:
        author, year, title = re.match(rf"({NAME}).*?(\(\d+\)|and Strokorb), ([^.]+)", reference).groups()
        assert any(title.lower() in work.lower() for work in works_by(author, re.escape(year))), reference


def test_each_citation_in_the_code_is_in_the_bibliography():
    cited = {
        citation
        for path in (ROOT / "xr_extremes").rglob("*.py")
        for citation in CITATION.findall(re.sub(r"\s*\n[\s#]*", " ", path.read_text("utf-8")))
    }
    assert len(cited) > 50
    # The bibliography says why this one has no entry.
    assert {citation for citation in cited if not works_by(*citation)} <= {("de Oliveira", "1980")}


def test_all_that_is_public_has_a_page():
    listed = (ROOT / "docs/api.rst").read_text().replace("~", "").split()
    assert [name for name in TOP_LEVEL | TUTORIAL | METHODS if name not in listed] == []
