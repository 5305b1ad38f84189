"""Arrays parked in a temporary file, for whatever needs a second pass."""

import tempfile
from collections.abc import Iterator
from typing import Self

import numpy as np

from thetastream.estimation.layout import Floats

_BYTES_AT_ONCE = 1 << 20


class Spool:
    """Rows of one width. Several readers may go through them at once, in either direction."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by __exit__)
        self._width = 1
        self.count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def append(self, rows: Floats) -> None:
        self._width = rows.shape[1]
        self._file.seek(self.count * self._width * 8)
        self._file.write(rows.tobytes())
        self.count += len(rows)

    def read(self, start: int, stop: int) -> Floats:
        self._file.seek(start * self._width * 8)
        data = self._file.read((stop - start) * self._width * 8)
        return np.frombuffer(data).reshape(-1, self._width)

    def forward(self, start: int = 0, stop: int | None = None) -> Iterator[Floats]:
        stop = self.count if stop is None else stop
        for first in range(start, stop, self._step):
            yield self.read(first, min(first + self._step, stop))

    def backward(self) -> Iterator[Floats]:
        for stop in range(self.count, 0, -self._step):
            yield self.read(max(stop - self._step, 0), stop)[::-1]

    @property
    def _step(self) -> int:
        return max(_BYTES_AT_ONCE // (8 * self._width), 1)
