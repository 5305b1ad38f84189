import resource
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.examples import PAPER, metric, paper_observations, theta_after
from tests.support.paths import THETASTREAM
from tests.support.service import Service, wait_until
from tests.support.stores import Store, embedded_client, newest_append_only_file, system_redis

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit and unshare")

ROWS = paper_observations(1000)


def limit_files(process, size):
    resource.prlimit(process, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def check_that_a_full_disk_is_named_and_loses_nothing(service, fill, make_room):
    sensor = service.create(PAPER)
    service.post(sensor, ROWS[:100], producer="a", seq=0)
    fill()

    def send():
        return service.post(sensor, ROWS[100:], producer="a", seq=100)

    assert send().status_code == 503
    wait_until(lambda: "disk is full" in send().json()["detail"], timeout=60)
    assert send().json()["code"] == "store_unavailable"
    assert "disk is full" in service.http.get("/readyz").json()["detail"]
    assert "disk is full" in service.log
    assert metric(service, "store_up") == 0
    assert service.estimate(sensor)["count"] == 100

    make_room()
    wait_until(service.ready)
    assert send().json()["theta"] == theta_after(service, PAPER, ROWS)
    assert metric(service, "store_up") == 1


def test_the_embedded_store_under_a_limit_on_the_size_of_files(tmp_path):
    with Service(tmp_path, store_timeout=2) as service:

        def limit(size):
            for process in (service.process.pid, embedded_client(service).info()["process_id"]):
                limit_files(process, size)

        file = newest_append_only_file(service.data_dir)
        check_that_a_full_disk_is_named_and_loses_nothing(
            service,
            fill=lambda: limit(file.stat().st_size + 100),
            make_room=lambda: limit(resource.RLIM_INFINITY),
        )


@pytest.mark.system
def test_the_embedded_store_on_a_disk_that_fills(tmp_path):
    mount = 'mkdir -p data && mount -t tmpfs -o size=2m none data && exec "$@"'
    on_a_small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if subprocess.run([*on_a_small_disk, "true"], cwd=tmp_path).returncode:
        pytest.skip("this user may not mount a file system of its own")
    command = [*on_a_small_disk, THETASTREAM, "serve"]
    with Service(tmp_path, command=command, store_timeout=2) as service:
        ballast = Path(f"/proc/{service.process.pid}/cwd/data/ballast")

        def fill():
            with pytest.raises(OSError, match="No space left"):
                ballast.write_bytes(bytes(2 << 20))

        check_that_a_full_disk_is_named_and_loses_nothing(service, fill, ballast.unlink)
        assert "No space left on device" in service.log


@pytest.mark.system
def test_a_redis_that_cannot_append_is_named_in_the_503_and_the_log(tmp_path):
    before = ["-c", 'trap "" XFSZ; exec "$@"', "sh", system_redis()]
    options = ("--appendonly", "yes", "--appendfsync", "everysec")
    with (
        Store(tmp_path / "store", *options, binary="/bin/sh", before=before) as store,
        Service(tmp_path, redis_url=store.url) as service,
    ):
        sensor = service.create(PAPER)
        limit_files(store.process.pid, 1)
        wait_until(lambda: not service.ready())
        assert "disk is full" in service.post(sensor, ROWS).json()["detail"]
        assert "disk is full" in service.log
        limit_files(store.process.pid, resource.RLIM_INFINITY)
        wait_until(service.ready)
        assert service.post(sensor, ROWS).json()["count"] == 1000
