"""The `thetastream` command, run in this process to save loading it for each test."""

import io
import os
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from tests.support.service import clean_environment
from thetastream.cli import main


def call(*arguments):
    """The error message (or the exit status), standard output and standard error."""
    with (
        mock.patch.object(sys, "argv", ["thetastream", *map(str, arguments)]),
        mock.patch.dict(os.environ, clean_environment(), clear=True),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()) as remarks,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code, output.getvalue(), remarks.getvalue()
