import subprocess
from pathlib import Path

import pytest

from tests.deploy import dockerfile
from tests.packaging.installed import assert_serves
from tests.support.paths import BIN, ROOT
from tests.support.service import Service


def test_hadolint_is_content():
    done = subprocess.run([BIN / "hadolint", ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_image_runs_as_a_user_who_owns_the_folders_it_writes():
    steps = dockerfile.instructions()
    (user,) = (arguments for keyword, arguments in steps if keyword == "USER")
    owned = {arguments.split()[-1] for _, arguments in steps if f"--chown={user} " in arguments}
    assert int(user.split(":")[0]) > 0
    assert owned == {"/var/cache/thetastream", "/var/lib/thetastream"}


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return dockerfile.build(tmp_path_factory.mktemp("image"))


def in_image(image, command, **variables):
    """`command` with the image's variables and no others. It listens on loopback only."""
    variables = image.variables | {"THETASTREAM_HOST": "127.0.0.1"} | variables
    return ["env", "-i", *(f"{name}={value}" for name, value in variables.items()), *command]


def compiled_files(image):
    cache = Path(image.variables["NUMBA_CACHE_DIR"])
    return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}


@pytest.mark.system
def test_images_commands_install_and_start_the_service_without_compiling_again(image, tmp_path):
    service = Service(tmp_path)
    start = image.metadata["ENTRYPOINT"] + image.metadata["CMD"]
    service.command = in_image(image, start, THETASTREAM_PORT=service.port)
    check = in_image(image, image.metadata["HEALTHCHECK"], THETASTREAM_PORT=service.port)
    compiled = compiled_files(image)

    assert subprocess.run(check, capture_output=True).returncode == 1
    with service:
        assert subprocess.run(check).returncode == 0
        assert_serves(service)

    assert compiled
    assert compiled_files(image) == compiled
    assert list(Path(image.metadata["VOLUME"]).rglob("*.aof"))
