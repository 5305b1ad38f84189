"""Work on a log in a process of its own, for the service.

Reading and searching are mostly Python and small numpy calls. In a thread they would hold the
interpreter lock, slow every request, and could not be stopped. A process runs at low priority, is
ended on time, and gives all its memory back.
"""

import asyncio
import os
import pickle
import struct
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from subprocess import PIPE

from thetastream.errors import InvalidInputError, ThetastreamError, TooLargeError

#: It is given a function to tell of each step, and returns JSON. It must be fit to be pickled.
Job = Callable[[Callable[[str], None]], bytes]

#: Seconds. A search of the largest record takes a small part of this on an idle core.
TIME_LIMIT = 120.0
_ONE_CORE = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NICENESS = 10
#: The process writes messages, each with its kind and its length in front.
_HEAD = struct.Struct("<BQ")
_STEP, _RESULT, _REFUSAL = range(3)


async def run_apart(
    job: Job, progress: Callable[[str], Awaitable[None]], time_limit: float = TIME_LIMIT
) -> bytes:
    """Cancelling it ends the process."""
    # -P keeps the working directory off the module path.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=PIPE, stdout=PIPE, env=os.environ | _ONE_CORE
    )
    assert process.stdin is not None and process.stdout is not None
    try:
        async with asyncio.timeout(time_limit):
            pickle.dump(job, process.stdin)  # Unlike `dumps`, this makes no copy of a long log.
            while True:
                kind, length = _HEAD.unpack(await process.stdout.readexactly(_HEAD.size))
                message = await process.stdout.readexactly(length)
                if kind == _RESULT:
                    return message
                if kind == _REFUSAL:
                    detail, code, extra = pickle.loads(message)
                    raise InvalidInputError(detail, code=code, **extra)
                await progress(message.decode())
    except TimeoutError:
        raise TooLargeError(
            f"the search did not end within {time_limit:g} s; run thetastream identify on the "
            "log, or on the sensor's downloaded record",
            code="search_too_long",
        ) from None
    except asyncio.IncompleteReadError:
        status = await process.wait()
        raise ThetastreamError(f"the search ended with status {status}; see the log") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        process.stdin.close()
        await process.stdout.read()  # Until its pipes are empty, a process is not counted as ended.
        await process.wait()


def _write(kind: int, message: bytes) -> None:
    sys.stdout.buffer.write(_HEAD.pack(kind, len(message)) + message)
    sys.stdout.buffer.flush()


def _main() -> None:
    if hasattr(os, "nice"):  # Windows has none.
        os.nice(_NICENESS)
    job: Job = pickle.load(sys.stdin.buffer)
    try:
        _write(_RESULT, job(lambda step: _write(_STEP, step.encode(errors="replace"))))
    except InvalidInputError as error:
        _write(_REFUSAL, pickle.dumps((error.detail, error.code, error.extra)))


if __name__ == "__main__":
    _main()
