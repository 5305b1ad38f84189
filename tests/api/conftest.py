from contextlib import ExitStack, nullcontext

import pytest

from tests.support.service import Service
from tests.support.stores import Cluster, SentinelGroup, Store, system_redis

_OTHERS = [pytest.param(n, marks=pytest.mark.system) for n in ("redis", "cluster", "sentinel")]


@pytest.fixture(scope="session")
def deployment(tmp_path_factory):
    """Starts each kind of store, with a service on it, when a test first asks."""
    started = {}
    with ExitStack() as stack:

        def start(kind):
            folder, settings = tmp_path_factory.mktemp(kind), {"store_timeout": 40}
            if kind == "redis":
                store = stack.enter_context(Store(folder / "store", binary=system_redis()))
            elif kind == "cluster":
                store = Cluster(folder, stack)
            else:
                store, settings["wait_replicas"] = SentinelGroup(folder, stack), 1
            return store, stack.enter_context(Service(folder, redis_url=store.url, **settings))

        yield lambda kind: started.get(kind) or started.setdefault(kind, start(kind))


@pytest.fixture(scope="module")
def failovers():
    return []


@pytest.fixture(params=["embedded", *_OTHERS])
def api(request, deployment, failovers):
    """The service on each kind of store.

    On the Cluster, slots move throughout. Behind Sentinel, each file's first test meets a failover.
    """
    if request.param == "embedded":
        yield request.getfixturevalue("service")
        return
    store, service = deployment(request.param)
    disturb = request.param == "cluster" or (request.param == "sentinel" and not failovers)
    if request.param == "sentinel":
        failovers.append(request.node.name)
    with store.disturbed() if disturb else nullcontext():
        yield service
