"""Streams numbered observations while processes die, replies get lost and stores fail over."""

import os
import random
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import httpx
import redis

from tests.support.examples import PAPER, paper_observations, theta_after
from tests.support.service import Service, wait_until
from tests.support.stores import OneAddress, embedded_client, newest_append_only_file

#: A service takes seconds to start and any other fault a fraction of one, so fewer are killed.
_FAULTS_PER_SERVICE_KILLED = 20


@dataclass
class Outcome:
    faults: Counter
    retries: int
    duplicates: int
    counts: list[int]
    thetas: list[list[float]]
    undisturbed: list[list[float]]


class Replicated:
    """Two services on a primary and its replica, which are behind one address."""

    def __init__(self, folder, stack):
        self._pair = OneAddress(folder / "store", stack)
        settings = {"redis_url": self._pair.url, "wait_replicas": 1}
        self.services = [stack.enter_context(Service(folder / n, **settings)) for n in "ab"]
        self.faults = {
            "lost reply": self._lose_reply,
            "planned failover": _once_traffic_flows(self._pair.switch_over),
            "primary killed and replaced": _once_traffic_flows(self._pair.fail_over),
        }

    def _lose_reply(self, start_traffic):
        proxy, lost = self._pair.proxy, self._pair.proxy.lost
        proxy.lose_next_reply()
        start_traffic()
        wait_until(lambda: proxy.lost > lost, what="a reply to be lost")


class Embedded:
    """One service, which has to bring its own store back."""

    def __init__(self, folder, stack):
        self._service = stack.enter_context(Service(folder))
        self._rng = random.Random(0)
        self.services = [self._service]
        self.faults = {
            "store killed": _once_traffic_flows(self._kill_store),
            "torn tail": _once_traffic_flows(self._cut_power),
        }

    def _kill_store(self, last_act=lambda: None):
        process = wait_until(self._store_process)
        os.kill(process, signal.SIGSTOP)
        if (status := Path(f"/proc/{process}/status")).exists():
            wait_until(lambda: "(stopped)" in status.read_text(), what="the store to stop")
        last_act()
        os.kill(process, signal.SIGKILL)
        wait_until(lambda: self._store_process() not in (None, process), timeout=120)

    def _cut_power(self):
        copies = self._service.data_dir / "before-repair"
        before = set(copies.glob("*"))
        self._kill_store(self._tear)
        assert set(copies.glob("*")) - before, "the torn write was not repaired"

    def _tear(self):
        """Leave the start of one more write, with or without zeros for the rest of it."""
        words = (b"HSET", b"thetastream:sensor:{s0}", b"live", self._rng.randbytes(600))
        write = b"*4\r\n" + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words)
        start = write[: self._rng.randrange(1, len(write))]
        tails = [start, start.ljust(len(write), b"\0"), start.ljust(4096, b"\0"), bytes(4096)]
        with newest_append_only_file(self._service.data_dir).open("ab") as file:
            file.write(self._rng.choice(tails))

    def _store_process(self):
        with suppress(redis.RedisError), embedded_client(self._service) as client:
            return client.ping() and client.info("server")["process_id"]


def _once_traffic_flows(fault):
    def strike(start_traffic):
        start_traffic()
        fault()

    return strike


class _Gateways:
    """One for each sensor. They go only as far as allowed, so that each fault meets traffic."""

    def __init__(self, urls, sensors):
        self.urls = urls
        self.retries, self.duplicates = [], []
        self.give_up = threading.Event()
        self._allowed, self._sent = 0, dict.fromkeys(sensors, 0)
        self._progress = threading.Condition()

    def allow(self, rows):
        """Once all have caught up, let each go on to `rows`. Returns when one has an answer."""
        with self._progress:
            self._await(lambda: min(self._sent.values()) == self._allowed)
            before, self._allowed = self._allowed, rows
            self._progress.notify_all()
            self._await(lambda: max(self._sent.values()) > before)

    def run_into(self, dead_url, rows):
        """Let each go on to `rows`, and return when one has tried the dead service."""
        urls, self.urls, retries = self.urls, [dead_url], len(self.retries)
        with self._progress:
            self._allowed = rows
            self._progress.notify_all()
        wait_until(lambda: len(self.retries) > retries, what="a retry")
        self.urls = urls

    def stop(self):
        self.give_up.set()
        with self._progress:
            self._progress.notify_all()

    def feed(self, sensor, rows):
        rng = random.Random(sensor)
        with httpx.Client(timeout=60, trust_env=False, verify=False) as http:
            while (sent := self._sent[sensor]) < len(rows) and self._may_go_on(sensor):
                batch = rows[sent : min(sent + rng.choice([1, 2, 5, 12]), self._allowed)]
                body = {"producer": "gateway", "seq": sent, "observations": batch}
                while not self._deliver(http, rng.choice(self.urls), sensor, body):
                    self.retries.append(sensor)
                    if self.give_up.wait(0.1):
                        return
                with self._progress:
                    self._sent[sensor] += len(batch)
                    self._progress.notify_all()

    def _may_go_on(self, sensor):
        with self._progress:
            self._progress.wait_for(
                lambda: self._sent[sensor] < self._allowed or self.give_up.is_set()
            )
        return not self.give_up.is_set()

    def _await(self, condition):
        assert self._progress.wait_for(condition, 120), f"the gateways are stuck at {self._sent}"

    def _deliver(self, http, url, sensor, body):
        try:
            response = http.post(f"{url}/v1/sensors/{sensor}/observations", json=body)
        except httpx.TransportError:
            return False
        assert response.status_code in (200, 503), response.text
        self.duplicates.append(response.json().get("duplicates", 0))
        return response.status_code == 200


def run_with_faults(set_up, folder, *, observations, sensors, faults):
    """`set_up` is Replicated or Embedded."""
    length = observations // sensors
    streams = {f"s{n}": paper_observations(length, seed=n) for n in range(sensors)}
    with ExitStack() as stack:
        deployment = set_up(folder, stack)
        services = deployment.services
        undisturbed = [theta_after(services[0], PAPER, rows) for rows in streams.values()]
        for sensor in streams:
            services[0].create(PAPER, sensor)

        gateways = _Gateways([service.url for service in services], streams)
        pool = stack.enter_context(ThreadPoolExecutor(sensors))
        stack.callback(gateways.stop)
        feeding = [pool.submit(gateways.feed, *stream) for stream in streams.items()]
        try:
            struck = _strike(faults, deployment, gateways, length)
        finally:
            for gateway in feeding:
                if gateway.done():
                    gateway.result()  # Its failure says more than that the others are stuck.
        gateways.allow(length)
        for gateway in feeding:
            gateway.result()

        estimates = [services[-1].estimate(sensor) for sensor in streams]
        return Outcome(
            struck,
            len(gateways.retries),
            sum(gateways.duplicates),
            [estimate["count"] for estimate in estimates],
            [estimate["theta"] for estimate in estimates],
            undisturbed,
        )


def _strike(count, deployment, gateways, length):
    """Each fault lets the gateways go one step further, and strikes while they do."""
    rng = random.Random(0)

    def kill_service(rows):
        victim = rng.choice(deployment.services)
        gateways.allow(rows - 1)
        victim.kill()
        gateways.run_into(victim.url, rows)
        victim.start()

    kinds = list(deployment.faults)
    plan = ["service killed"] * max(count // _FAULTS_PER_SERVICE_KILLED, 1)
    plan += [kinds[n % len(kinds)] for n in range(count - len(plan))]
    rng.shuffle(plan)
    for step, kind in enumerate(plan, 1):
        rows = step * length // (count + 1)
        if kind == "service killed":
            kill_service(rows)
        else:
            deployment.faults[kind](partial(gateways.allow, rows))
    return Counter(plan)
