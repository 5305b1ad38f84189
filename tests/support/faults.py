"""Streams numbered observations through two services while processes die and replies get lost."""

import itertools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import httpx

from tests.support.examples import PAPER, paper_observations, theta_after
from tests.support.proxy import LossyProxy
from tests.support.service import Service, wait_until
from tests.support.stores import Store


@dataclass
class Outcome:
    faults: Counter
    retries: int
    duplicates: int
    counts: list[int]
    thetas: list[list[float]]
    undisturbed: list[list[float]]


class _Gateways:
    """One for each sensor. They go only as far as allowed, so that each fault meets traffic."""

    def __init__(self, urls):
        self.urls = urls
        self.allowed = 0.0
        self.retries, self.duplicates = [], []
        self.give_up = threading.Event()

    def feed(self, sensor, rows):
        rng, sent = random.Random(sensor), 0
        with httpx.Client(timeout=30, trust_env=False, verify=False) as http:
            while sent < len(rows) and not self.give_up.is_set():
                if sent >= self.allowed * len(rows):
                    time.sleep(0.005)
                    continue
                batch = rows[sent : sent + rng.choice([1, 2, 5, 12])]
                body = {"producer": "gateway", "seq": sent, "observations": batch}
                while not self._deliver(http, rng.choice(self.urls), sensor, body):
                    self.retries.append(sensor)
                    if self.give_up.wait(0.05):
                        return
                sent += len(batch)

    def _deliver(self, http, url, sensor, body):
        try:
            response = http.post(f"{url}/v1/sensors/{sensor}/observations", json=body)
        except httpx.TransportError:
            return False
        assert response.status_code in (200, 503), response.text
        self.duplicates.append(response.json().get("duplicates", 0))
        return response.status_code == 200


def run_with_faults(folder, *, observations, sensors, faults):
    streams = {f"s{n}": paper_observations(observations // sensors, seed=n) for n in range(sensors)}
    with ExitStack() as stack:
        store = stack.enter_context(Store(folder / "store"))
        proxy = stack.enter_context(LossyProxy(store.port))
        services = [stack.enter_context(Service(folder / n, redis_url=proxy.url)) for n in "ab"]
        undisturbed = [theta_after(services[0], PAPER, rows) for rows in streams.values()]
        for sensor in streams:
            services[0].create(PAPER, sensor)

        gateways = _Gateways([service.url for service in services])
        pool = stack.enter_context(ThreadPoolExecutor(sensors))
        stack.callback(gateways.give_up.set)
        feeding = [pool.submit(gateways.feed, *stream) for stream in streams.items()]
        struck = _strike(faults, gateways, services, store, proxy)
        gateways.allowed = 1
        for gateway in feeding:
            gateway.result()

        estimates = [services[1].estimate(sensor) for sensor in streams]
        return Outcome(
            struck,
            len(gateways.retries),
            sum(gateways.duplicates),
            [estimate["count"] for estimate in estimates],
            [estimate["theta"] for estimate in estimates],
            undisturbed,
        )


def _strike(faults, gateways, services, store, proxy):
    """Each fault lets the gateways go one step further, and strikes while they do."""
    struck, rng = Counter(), random.Random(0)
    kinds = itertools.cycle(["lost reply", "service killed", "store killed"])
    for step, kind in enumerate(itertools.islice(kinds, faults), 1):
        if kind == "lost reply":
            proxy.lose_next_reply()
        answered = len(gateways.duplicates)
        gateways.allowed = step / (faults + 1)
        wait_until(lambda: len(gateways.duplicates) > answered + 5)  # noqa: B023
        struck[kind] += 1
        if kind == "lost reply":
            wait_until(lambda: proxy.lost == struck["lost reply"], what="a reply to be lost")
        else:
            victim = store if kind == "store killed" else rng.choice(services)
            victim.kill()
            victim.start()
    return struck
