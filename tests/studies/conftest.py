import pytest


@pytest.fixture
def report(request):
    """Record figures, which `pytest -m study -rP` prints."""

    def record(**figures):
        print(request.node.name, {name: round(float(v), 3) for name, v in figures.items()})

    return record
