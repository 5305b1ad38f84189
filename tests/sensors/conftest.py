import pytest

from tests.support.service import Service
from tests.support.stores import Store


@pytest.fixture(scope="session")
def shared_store(tmp_path_factory):
    """A store that tests fill and empty as they please."""
    with Store(tmp_path_factory.mktemp("store"), "--save", "") as running:
        yield running


@pytest.fixture(scope="session")
def replica(shared_store, tmp_path_factory):
    """Today's service on that store."""
    folder = tmp_path_factory.mktemp("replica")
    with Service(folder, redis_url=shared_store.url, store_timeout=60) as running:
        yield running
