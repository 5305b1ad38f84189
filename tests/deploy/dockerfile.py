"""Carries out the Dockerfile's instructions in a folder, where no container engine is at hand.

The folder stands for the image's root, and a new virtual environment for the base image's Python.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import Template

from tests.support.paths import BIN, ROOT

IMAGE_PATH = re.compile(r"(?<![\w/.])(?=/(?:opt|var|src)\b)")
#: How this machine reaches its package index is all that a build inherits.
INHERITED = re.compile(r"HOME|PIP_.*|UV_.*|SSL_CERT_.*|.*_PROXY", re.IGNORECASE)


@dataclass
class Stage:
    variables: dict
    workdir: Path
    metadata: dict = field(default_factory=dict)  # USER, CMD and the like


def instructions():
    text = re.sub(r"^#.*\n|\\\n", "", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
    return [line.split(maxsplit=1) for line in text.splitlines() if line]


def build(folder):
    """Build under `folder`, and return the last stage."""
    context, root = _context(folder / "context"), folder / "root"
    stages, name = {}, None
    for keyword, written in instructions():
        arguments = IMAGE_PATH.sub(str(root), written)
        if keyword == "FROM":
            if root.exists():
                root.rename(folder / f"stage-{name}")
            root.mkdir()
            parent, *_, name = [*arguments.split(), "last"][:3]
            stage = stages.get(parent) or _base_image(folder / "python", root)
            stage = stages[name] = replace(stage, metadata={})
        elif keyword == "ENV":
            pairs = (word.split("=", 1) for word in shlex.split(arguments))
            expanded = {key: Template(value).substitute(stage.variables) for key, value in pairs}
            stage.variables = stage.variables | expanded
        elif keyword == "WORKDIR":
            stage.workdir = Path(arguments)
            stage.workdir.mkdir(parents=True, exist_ok=True)
        elif keyword == "COPY":
            earlier = re.match(r"--from=(\w+)", written)
            source = folder / f"stage-{earlier[1]}" if earlier else context
            _copy(source / written.split()[-2].lstrip("/"), stage.workdir / arguments.split()[-1])
        elif keyword == "RUN":
            # Bytecode for every module of the dependencies takes long, and the start needs little.
            command = arguments.replace("--compile-bytecode -r", "-r")
            subprocess.run(command, shell=True, check=True, cwd=stage.workdir, env=stage.variables)
        else:
            assert keyword in {"USER", "VOLUME", "EXPOSE", "HEALTHCHECK", "ENTRYPOINT", "CMD"}
            listed = re.search(r"\[.*\]$", arguments)
            stage.metadata[keyword] = json.loads(listed[0]) if listed else arguments
    return stage


def _base_image(folder, root):
    create = [BIN / "uv", "venv", "--quiet", "--seed", "--python", sys.executable, folder]
    subprocess.run(create, check=True)
    variables = {name: value for name, value in os.environ.items() if INHERITED.fullmatch(name)}
    return Stage(variables | {"PATH": f"{folder / 'bin'}:/usr/bin:/bin"}, root)


def _context(folder):
    """The files that .dockerignore lets through: it shuts out everything, then names exceptions."""
    patterns = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    everything, *exceptions, caches = patterns
    assert (everything, caches) == ("*", "**/__pycache__")
    for exception in exceptions:
        assert exception.startswith("!")
        (folder / exception[1:]).parent.mkdir(parents=True, exist_ok=True)
        _copy(ROOT / exception[1:], folder / exception[1:], shutil.ignore_patterns("__pycache__"))
    return folder


def _copy(source, target, ignore=None):
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True, ignore=ignore, dirs_exist_ok=True)
    else:
        shutil.copy(source, target)
