"""The bridge's loop: receive, store in the spool, and only then acknowledge."""

import logging
import random
import time
from collections.abc import Sequence
from typing import Any

from thetastream.bridge.address import Address
from thetastream.bridge.advice import Publisher
from thetastream.bridge.broker import Broker, Message
from thetastream.bridge.order import OrderWatch
from thetastream.bridge.rules import Rule, subscriptions
from thetastream.bridge.session import Session
from thetastream.bridge.tally import Tally
from thetastream.bridge.translate import translate
from thetastream.formats.objects import RECEIVED
from thetastream.formats.values import quote
from thetastream_client import Stream, StreamTimeoutError

log = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 10.0
_STEADY_SECONDS = 30.0
_REMIND_SECONDS = 60.0


class Relay:
    def __init__(
        self,
        address: Address,
        rules: Sequence[Rule],
        stream: Stream,
        tally: Tally,
        *,
        client_id: str | None = None,
        advice: tuple[str, float] | None = None,
    ) -> None:
        """`advice` is the topic for it, and the age in seconds up to which it is published."""
        self._rules, self._stream, self._tally = rules, stream, tally
        self._order = OrderWatch(tally)
        self._topics = subscriptions(rules)
        self._session = Session.resume(stream.checkpoint, client_id)
        self._broker = Broker(address, self._session.client_id)
        self._publisher = advice and Publisher(*advice, stream, self._broker)
        self._stopping = False
        self._warned_of_qos = False
        self._complaint: tuple[str, float] | None = None
        self.received = 0

    def stop(self) -> None:
        """Make `run` return. Safe in a signal handler."""
        self._stopping = True

    def run(self) -> None:
        self._store([])  # the client id must be on disk before the broker keeps anything for it
        pause = 0.1
        while not self._stopping:
            started = time.monotonic()
            try:
                self._join()
                while not self._stopping:
                    self._take_turn()
            except ConnectionError as error:
                self._complain(str(error))
                steady = time.monotonic() - started > _STEADY_SECONDS
                pause = 0.1 if steady else min(2 * pause, _LONGEST_PAUSE_SECONDS)
                self._sleep(pause * random.uniform(0.5, 1))
        self._broker.disconnect()

    def _join(self) -> None:
        self._broker.connect()
        while (resumed := self._broker.greeting()) is None:
            if self._stopping:
                return
        self._complaint = None
        session = self._session
        log.info("connected to %s as %s", self._broker.address, quote(session.client_id))
        if not resumed:
            if session.topics:
                log.warning("the broker has lost this session, and whatever it had queued for it")
            self._stream.gap()
            session.recent.clear()
        if not (resumed and self._broker.subscribed):
            dropping = [topic for topic in session.topics if topic not in self._topics]
            session.topics = [*self._topics, *dropping]
            self._store([])
            self._broker.subscribe(self._topics, dropping=dropping)

    def _take_turn(self) -> None:
        publisher = self._publisher
        if publisher:
            publisher.publish()
        self._pass_on(self._broker.receive(publisher.patience if publisher else None))

    def _pass_on(self, messages: Sequence[Message]) -> None:
        if self._broker.subscribed:
            self._session.topics = self._topics
        observations: list[dict[str, Any]] = []
        for message in messages:
            self._check_qos(message)
            if self._session.admit(message):
                found = translate(message, self._rules, self._tally, self._order)
                observations += map(_with_receipt, found)
            else:
                self._tally.note("redelivered", f"{quote(message.topic)} has counted already")
        if messages and self._store(observations):
            self.received += len(messages)
            self._broker.acknowledge(messages)
            if self._publisher:
                self._publisher.expect(observation["sensor"] for observation in observations)

    def _store(self, observations: list[dict[str, Any]]) -> bool:
        """Wait for room if need be. False if the bridge was stopped first."""
        checkpoint, warned = self._session.checkpoint(), False
        while True:
            try:
                self._stream.send(observations, checkpoint=checkpoint, timeout=0.5)
            except StreamTimeoutError as error:
                if not warned:
                    log.warning("%s; new messages stay with the broker", error)
                warned = True
                if self._stopping:
                    return False
            else:
                return True

    def _check_qos(self, message: Message) -> None:
        if not (message.qos or self._warned_of_qos):
            self._warned_of_qos = True
            log.warning(
                "%s is published at QoS 0, so what is sent while the bridge is away is lost",
                quote(message.topic),
            )

    def _complain(self, problem: str) -> None:
        said, when = self._complaint or ("", 0.0)
        if problem != said or time.monotonic() - when >= _REMIND_SECONDS:
            self._complaint = (problem, time.monotonic())
            log.warning("broker %s: %s; retrying", self._broker.address, problem)

    def _sleep(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while not self._stopping and time.monotonic() < until:
            time.sleep(0.05)


def _with_receipt(observation: dict[str, Any]) -> dict[str, Any]:
    """It may wait in the spool, so its arrival at the service would not tell its time."""
    if observation.get("skip") or observation.get("time") is not None:
        return observation
    return observation | {RECEIVED: round(time.time(), 3)}
