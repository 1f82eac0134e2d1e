import pytest

from tests.reference.cases import read_topic


@pytest.fixture
def case(request):
    """One case of ``for_each_case``, with its number and the tolerance of its topic."""
    name, place, number = request.param
    topic = read_topic(name, place)
    return {**topic["cases"][number], "number": number, "tolerance": topic["tolerance"]}
