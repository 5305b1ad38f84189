"""A search in a process of its own, for the service.

The search is mostly Python and small numpy calls. In a thread it would hold the interpreter lock,
slow every request, and could not be stopped. A process runs at low priority, is ended on time, and
gives all its memory back. This module is light: only the new process loads the search.
"""

import asyncio
import os
import pickle
import sys
from contextlib import suppress
from subprocess import PIPE

from thetastream.errors import InvalidInputError, ThetastreamError, TooLargeError
from thetastream.identification.log import Log
from thetastream.identification.results import Identification

#: Seconds. A search of the largest record takes a small part of this on an idle core.
TIME_LIMIT = 120.0
_ONE_CORE = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_NICENESS = 10


async def identify_apart(log: Log, time_limit: float = TIME_LIMIT) -> Identification:
    # -P keeps the working directory off the module path.
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=PIPE, stdout=PIPE, env=os.environ | _ONE_CORE
    )
    try:
        async with asyncio.timeout(time_limit):
            written, _ = await process.communicate(pickle.dumps(log))
    except TimeoutError:
        raise TooLargeError(
            f"the search did not end within {time_limit:g} s; download the record, and run "
            "thetastream identify on it",
            code="search_too_long",
        ) from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if process.returncode:
        raise ThetastreamError(f"the search ended with status {process.returncode}; see the log")
    answer: Identification | str = pickle.loads(written)
    if isinstance(answer, str):
        raise InvalidInputError(answer)
    return answer


def _main() -> None:
    if hasattr(os, "nice"):  # Windows has none.
        os.nice(_NICENESS)
    from thetastream.identification.answer import identify_log

    answer: Identification | str
    try:
        answer = identify_log(pickle.load(sys.stdin.buffer))
    except InvalidInputError as error:
        answer = error.detail
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
