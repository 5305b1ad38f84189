"""What lies between the threads that send observations and the thread that delivers them."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from thetastream_client._documents import Acknowledgement
from thetastream_client._errors import ClientError, StreamError, StreamTimeoutError
from thetastream_client._queue import Batch, SensorQueue, new_producer
from thetastream_client._spool import Spool

#: A sensor, and one observation as JSON, or None where one is missing.
Entry = tuple[str, bytes | None]

_ROUND_BATCHES = 64
_ROUND_BYTES = 4 * 1024 * 1024


class Backlog:
    """The spool and its queues under one lock. Memory changes only after the spool has."""

    def __init__(self, spool: Spool, *, batch_size: int, linger: float, max_bytes: int) -> None:
        self._spool = spool
        self._batch_size, self._linger, self._max_bytes = batch_size, linger, max_bytes
        self._changed = threading.Condition()
        self._queues: dict[str, SensorQueue] = {}
        self._busy: dict[str, SensorQueue] = {}
        self._bytes = 0
        self._waiting = 0
        self._sealed = False
        self._failure: StreamError | None = None
        self.pending = 0
        #: Why delivery is held up, if it is.
        self.trouble: ClientError | None = None
        #: Tells the sender that something may have become due.
        self.wake: Callable[[], object] = lambda: None
        with spool.transaction():
            self.checkpoint = spool.checkpoint()
            for row in spool.sensors():
                queue = self._queues[row[0]] = SensorQueue(*row, since=-math.inf)
                self._count(queue, *spool.measure(queue.sensor, queue.next_seq))

    @property
    def durable(self) -> bool:
        return self._spool.path is not None

    def queues(self) -> list[SensorQueue]:
        with self._changed:
            return list(self._queues.values())

    def acknowledgement(self, sensor: str) -> Acknowledgement | None:
        with self._changed:
            queue = self._queues.get(sensor)
            answer = queue.answer if queue else None
            return answer[0] if queue and answer and answer[1] == queue.next_seq else None

    def add(self, entries: Sequence[Entry], checkpoint: str | None, timeout: float | None) -> None:
        """Number and store all the entries, or none."""
        size = sum(len(body) for _, body in entries if body)

        def fits() -> bool:
            room = self._max_bytes - self._bytes
            return self._sealed or not (size and self._bytes) or size <= room

        with self._changed:
            self._wait(fits, timeout, "the stream is full")
            if self._sealed:
                raise StreamError("the stream is closed")
            self._store(entries, checkpoint)

    def drain(self, timeout: float | None) -> None:
        with self._changed:
            self._wait(lambda: not self.pending, timeout, "time ran out")

    def seal(self) -> bool:
        """Accept nothing more. False if that was so already."""
        with self._changed:
            first, self._sealed = not self._sealed, True
            self._changed.notify_all()
            return first

    def end(self, failure: StreamError) -> None:
        """Nothing more will be delivered, so nobody should wait for it."""
        with self._changed:
            self._failure = self._failure or failure
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._spool.close()

    def take(self) -> tuple[list[tuple[SensorQueue, list[Batch]]], float]:
        """The batches that are due; and, if there are none, how long until some may be."""
        taken: list[tuple[SensorQueue, list[Batch]]] = []
        count = size = 0
        now, soonest = time.monotonic(), math.inf
        with self._changed, self._spool.transaction():
            for queue in self._busy.values():
                if (due := self._due(queue)) > now:
                    soonest = min(soonest, due)
                    continue
                batches = self._cut(queue)
                taken.append((queue, batches))
                count += len(batches)
                size += sum(batch.size for batch in batches)
                if count >= _ROUND_BATCHES or size >= _ROUND_BYTES:
                    break
            for queue, _ in taken:  # to the back of the line
                self._busy[queue.sensor] = self._busy.pop(queue.sensor)
        return taken, soonest - now

    def forget(self, queues: Sequence[SensorQueue]) -> None:
        """Save these queues, and let go of the observations that they have settled."""
        with self._changed:
            freed = []
            with self._spool.transaction():
                for queue in queues:
                    freed.append((queue, *self._spool.measure(queue.sensor, queue.settled)))
                    self._spool.remove(queue.sensor, queue.settled)
                    self._save(queue, queue.next_seq)
            for queue, count, size in freed:
                self._count(queue, -count, -size)
            self._changed.notify_all()

    def _wait(self, done: Callable[[], bool], timeout: float | None, problem: str) -> None:
        if not self._failure and not done():
            self._waiting += 1
            try:
                self.wake()
                self._changed.wait_for(lambda: self._failure or done(), timeout)
            finally:
                self._waiting -= 1
        if self._failure:
            raise StreamError(self._failure.detail) from self._failure.__cause__
        if not done():
            reason = f" ({self.trouble})" if self.trouble else ""
            raise StreamTimeoutError(f"{problem}: {self.pending} observations are waiting{reason}")

    def _store(self, entries: Sequence[Entry], checkpoint: str | None) -> None:
        grouped: dict[str, list[bytes | None]] = {}
        for sensor, body in entries:
            grouped.setdefault(sensor, []).append(body)
        queues = [
            self._queues.get(sensor) or SensorQueue(sensor, new_producer()) for sensor in grouped
        ]
        with self._spool.transaction():
            for queue in queues:
                numbered = enumerate(grouped[queue.sensor], queue.next_seq)
                self._spool.append((queue.sensor, seq, body) for seq, body in numbered if body)
                self._save(queue, queue.next_seq + len(grouped[queue.sensor]))
            if checkpoint is not None:
                self._spool.save_checkpoint(checkpoint)
        if checkpoint is not None:
            self.checkpoint = checkpoint
        for queue in queues:
            self._admit(queue, grouped[queue.sensor])

    def _admit(self, queue: SensorQueue, bodies: list[bytes | None]) -> None:
        self._queues[queue.sensor] = queue
        queue.next_seq += len(bodies)
        sizes = [len(body) for body in bodies if body]
        first = queue.since is None or not queue.pending
        filled = queue.pending < self._batch_size <= queue.pending + len(sizes)
        self._count(queue, len(sizes), sum(sizes))
        if first:
            queue.since = time.monotonic()
        if first or filled:
            self.wake()

    def _count(self, queue: SensorQueue, count: int, size: int) -> None:
        queue.pending += count
        self.pending += count
        self._bytes += size
        if queue.pending:
            self._busy[queue.sensor] = queue
        else:
            self._busy.pop(queue.sensor, None)

    def _save(self, queue: SensorQueue, next_seq: int) -> None:
        self._spool.save_sensor(queue.sensor, queue.producer, next_seq, queue.acknowledged)

    def _due(self, queue: SensorQueue) -> float:
        if self._waiting or queue.since is None or queue.pending >= self._batch_size:
            return queue.retry_at
        return max(queue.retry_at, queue.since + self._linger)

    def _cut(self, queue: SensorQueue) -> list[Batch]:
        with self._spool.oldest(queue.sensor) as rows:
            batches = queue.cut(rows, self._batch_size)
        everything = sum(len(batch.rows) for batch in batches) == queue.pending
        queue.since = None if everything else -math.inf
        return batches
