"""Light work is answered while heavy work is held still. `scripts/benchmark fairness` times it."""

import asyncio
import gzip
import json
import threading

import pytest

from tests.support.examples import ONE, PAPER
from tests.support.stores import Store
from thetastream.api.context import Context
from thetastream.api.ingest import Part
from thetastream.estimation.definition import Definition
from thetastream.formats.batch import Batch
from thetastream.sensors.permit import EVERY_SENSOR
from thetastream.settings import Settings

#: More than any pool has threads on a common machine.
HEAVY = [f"heavy-{number}" for number in range(40)]
LAGGED = {"inputs": [{"name": "u", "lags": list(range(64))}]}


async def post(context, sensor, document):
    body = gzip.compress(json.dumps(document).encode())

    async def receive():
        return {"type": "http.request", "body": body, "more_body": False}

    return json.loads(await context.ingest.post(sensor, b"", {}, receive))


async def light_beside_heavy(context, definition, size):
    go_on, loop_thread = threading.Event(), threading.current_thread()

    def held_still(layout):
        assert threading.current_thread() is not loop_thread
        go_on.wait()
        return Batch(layout.blank(0))

    ingest, fleet = context.ingest, context.backend.fleet
    async with context.backend.running():
        for sensor in HEAVY:
            await fleet.create(sensor, Definition.parse(definition))
        for sensor in ("together", "light", "medium"):
            await fleet.create(sensor, Definition.parse(PAPER))
        try:
            # No sensor is cached, so these seem alike, and start together.
            together = asyncio.ensure_future(
                ingest.apply_all(
                    {"together": Part(lambda own: Batch(own.blank(0)), 1)}, EVERY_SENSOR
                )
            )
            parts = dict.fromkeys(reversed(HEAVY), Part(held_still, size))
            heavy = asyncio.ensure_future(ingest.apply_all(parts, EVERY_SENSOR))
            async with asyncio.timeout(100):
                assert (await together)["together"].count == 0
                assert (await post(context, "light", ONE))["count"] == 1
                assert (await post(context, "medium", [ONE] * 3000))["count"] == 3000
            assert not heavy.done()
        finally:
            go_on.set()
        assert [reply.count for reply in (await heavy).values()] == [0] * len(HEAVY)


@pytest.mark.parametrize(
    ("definition", "size"), [({"dimension": 64}, 8_000_000), (LAGGED, 50_000)], ids=["wide", "lags"]
)
def test_light_messages_do_not_wait_for_heavy_ones(tmp_path, definition, size):
    async def main(url):
        context = Context(Settings(redis_url=url, store_timeout=100))
        await light_beside_heavy(context, definition, size)

    with Store(tmp_path) as store:
        asyncio.run(main(store.url))
