"""Observations from a simulated system, as the bytes that a sender would put on the wire."""

import json
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import cycle

import numpy as np
from scipy.signal import lfilter

from tests.support.frames import TEXT, frame
from thetastream.estimation.layout import Floats
from thetastream.estimation.sections import Noise
from thetastream.simulation.systems import System

#: Observations that a sensor gets before it is measured.
WARM_UP = 10_000
#: By this count, `newton` keeps no observation of a healthy stream any more.
SETTLED = 200_000


def system(dimension: int = 2) -> System:
    """Standard normal inputs, ‖θ‖ = 1 and σ = 1."""
    theta = np.cos(np.arange(dimension))
    return System(
        f"dimension {dimension}",
        lambda random, count: random.standard_normal((count, dimension)),
        tuple((theta / np.linalg.norm(theta)).tolist()),
        (0.2,),
        Noise(),
    )


def binary(count: int, seed: int, dimension: int = 2) -> bytes:
    sample = system(dimension).sample(count, seed)
    return np.column_stack([sample.phi, sample.s]).astype("<f8").tobytes()


def correlated(dimension: int, carry: float, count: int) -> Floats:
    """φ and s. Of each input and of the noise, `carry` carries over into the next sample."""
    shocks = np.random.default_rng(0).standard_normal((count, dimension + 1))
    shocks[1:] *= np.sqrt(1 - carry**2)
    series = lfilter([1], [1, -carry], shocks, axis=0)
    phi, noise, truth = series[:, :-1], series[:, -1], system(dimension)
    return np.column_stack([phi, phi @ truth.theta + noise <= truth.thresholds[0]])


@cache
def singles(dimension: int = 2) -> list[bytes]:
    """A prime number of them, so that no sensor of a fleet meets the same one twice in a run."""
    sample = system(dimension).sample(100_003, 1)
    pairs = zip(sample.phi.tolist(), sample.s.tolist(), strict=True)
    return [json.dumps({"phi": phi, "s": int(s)}).encode() for phi, s in pairs]


@cache
def single_frames() -> list[bytes]:
    return [frame(TEXT, body) for body in singles()]


def columns(rows: int) -> list[bytes]:
    samples = (system().sample(rows, seed) for seed in range(101))
    documents = ({"phi": each.phi.tolist(), "s": each.s.astype(int).tolist()} for each in samples)
    return [json.dumps(document).encode() for document in documents]


def requests(
    sensors: Sequence[str], bodies: Sequence[bytes], content_type: str = "application/json"
) -> Iterator[bytes]:
    """POSTs without end, to each sensor in turn."""
    heads = [
        f"POST /v1/sensors/{sensor}/observations HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        f"Content-Type: {content_type}\r\n".encode()
        for sensor in sensors
    ]
    tails = [b"Content-Length: %d\r\n\r\n%b" % (len(body), body) for body in bodies]
    return map(bytes.__add__, cycle(heads), cycle(tails))
