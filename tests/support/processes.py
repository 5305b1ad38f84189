"""Starts `thetastream` processes for tests, without importing everything again for each.

Imports take three quarters of a start, and the tests make some hundreds of starts. So a process
that has done the imports is forked. The result is a process like any other, with its own variables,
folder, signals and exit status. A command or a variable that concerns the interpreter gets a new
interpreter, and so does everything outside pytest, where starts and memory are measured.
"""

import multiprocessing
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.support.paths import THETASTREAM

_context = None


def allow_forks():
    global _context
    _context = multiprocessing.get_context("forkserver")
    _context.set_forkserver_preload([__name__, "tests.support.preloaded"])


def start(command, *, env, cwd, output, errors=None):
    """As `subprocess.Popen`. It appends to the file `output`, and to `errors` if that is given."""
    command, files = [*map(str, command)], (output, errors or output)
    for file in files:
        file.touch()
    if _can_fork(command, env):
        return _Forked(command, env, cwd or Path.cwd(), files)
    with ExitStack() as stack:
        stdout, stderr = (stack.enter_context(file.open("a")) for file in files)
        return subprocess.Popen(command, env=env, cwd=cwd, stdout=stdout, stderr=stderr)


def _can_fork(command, env):
    changed = {name for name, value in env.items() if os.environ.get(name) != value}
    has_workers = "THETASTREAM_WORKERS" in env or "--workers" in command  # They start afresh.
    is_plain = command[0] == THETASTREAM and all(n.startswith("THETASTREAM_") for n in changed)
    return _context and is_plain and not has_workers


class _Forked:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, command, env, cwd, files):
        self._process = _context.Process(target=_run, args=(command, env, cwd, files))
        self._process.daemon = True  # If a test leaves it running, pytest ends it.
        self._process.start()
        self.args, self.pid = command, self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(command, env, cwd, files):
    from thetastream.cli import main

    multiprocessing.current_process().daemon = False  # It may start processes of its own.
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    for descriptor, file in enumerate(files, 1):
        with file.open("a") as opened:
            os.dup2(opened.fileno(), descriptor)
    sys.argv = command
    main()
