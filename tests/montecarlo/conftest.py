import pytest
import toy


@pytest.fixture(scope="session")
def expected():
    return toy.run(2000).replications
