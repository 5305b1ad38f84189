"""One worker's connection to the store, and what is built on it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from thetastream.sensors.cache import Cache
from thetastream.sensors.census import Census
from thetastream.sensors.commit import Committer, Observer
from thetastream.sensors.fleet import Fleet
from thetastream.sensors.reading import Reader
from thetastream.sensors.survey import Survey
from thetastream.settings import Settings
from thetastream.store import health
from thetastream.store.index import Index
from thetastream.store.router import Router
from thetastream.store.stamps import Stamps
from thetastream.store.states import States
from thetastream.store.tally import Tally


class Backend:
    def __init__(self, settings: Settings, observer: Observer) -> None:
        assert settings.redis_url is not None
        self._router = Router(
            settings.redis_url.get_secret_value(),
            timeout=settings.store_timeout,
            replicas=settings.wait_replicas,
        )
        self._probe = health.WriteProbe(self._router)
        states, index = States(self._router), Index(self._router)
        cache = Cache(settings.cache_bytes)
        reader = Reader(states, cache)
        self.survey = Survey(reader, Stamps(self._router), index)
        self.census = Census(self.survey, Tally(self._router))
        self.fleet = Fleet(states, reader, index, settings, self.census.note)
        self.committer = Committer(states, cache, settings, observer, self.census.note)

    async def ping(self) -> None:
        """Raise UnavailableError, with the cause, unless the store takes writes."""
        await self._probe.check()

    async def takes_writes(self) -> bool:
        """False if the store can only be read. If it does not answer, raises UnavailableError."""
        try:
            await self._probe.check()
        except health.WritesRefusedError:
            return False
        return True

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """The store need not be up yet: the service answers 503 until it is."""
        audit = asyncio.create_task(health.audit(self._router, self._probe))
        census = asyncio.create_task(self.census.keep_up())
        try:
            yield
        finally:
            audit.cancel()
            census.cancel()
            await self.committer.drain()
            await self._router.topology.close()
