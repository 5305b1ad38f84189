"""What a power cut or a bad disk leaves in the embedded store's files."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.examples import PAPER, paper_observations
from tests.support.service import Service, free_port, run
from tests.support.stores import Store, newest_append_only_file
from thetastream.errors import SetupError
from thetastream.store.append_only import repair
from thetastream.store.embedded import embedded_store

ROWS = paper_observations(300)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A real server's folder, and the length of its file after each write."""
    with Store(tmp_path_factory.mktemp("written")) as store:
        file, ends = newest_append_only_file(store.folder), []
        transaction = "redis.call('HSET', 'a', 'f', 'y') redis.call('HSET', 'b', 'f', ARGV[1])"
        for write in (
            ("HSET", "a", "f", "x"),
            ("EVAL", transaction, 0, b"\r\n*\0"),
            ("HSET", "a", "f", bytes(20)),
        ):
            store.client.execute_command(*write)
            ends.append(file.stat().st_size)
    return store.folder, ends


@pytest.fixture
def file(written, tmp_path):
    shutil.copytree(written[0], tmp_path, dirs_exist_ok=True)
    return newest_append_only_file(tmp_path)


def test_a_file_torn_anywhere_keeps_exactly_its_whole_writes(written, file, tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    data, ends = file.read_bytes(), written[1]
    for cut in range(ends[0], len(data) + 1):
        whole = max(end for end in ends if end <= cut)
        next_end = min((end for end in ends if end > cut), default=cut)
        for length in (cut, next_end, 4096):
            file.write_bytes(torn := data[:cut].ljust(length, b"\0"))
            repair(tmp_path)
            assert file.read_bytes() == data[:whole]
            if length > whole:
                assert max(tmp_path.glob("before-repair/*")).read_bytes() == torn
    assert len(list(tmp_path.glob("before-repair/*"))) == 3


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"$1\r\nx", b"$999999\r\nx"), (b"MULTI\r\n*4\r\n", bytes(11)), (b"*2\r\n", b"?2\r\n")],
)
def test_damage_ahead_of_whole_writes_is_not_taken_for_a_torn_tail(file, tmp_path, old, new):
    file.write_bytes(damaged := file.read_bytes().replace(old, new, 1))
    with pytest.raises(SetupError, match="Whole writes follow the damage"):
        repair(tmp_path)
    assert file.read_bytes() == damaged


def follow(advice, number):
    commands = re.findall(r"^  (\S.*)$", advice, re.MULTILINE)
    subprocess.run(commands[number], shell=True, check=True, capture_output=True)


@pytest.mark.parametrize("victim", ["*.base.rdb", "*.manifest"])
@pytest.mark.parametrize(
    "harm", [lambda f: f.write_bytes(f.read_bytes()[:40]), lambda f: f.unlink()]
)
def test_other_damage_is_refused_with_a_way_to_start_afresh(file, tmp_path, victim, harm):
    data = file.read_bytes()
    harm(next(file.parent.glob(victim)))
    with (
        pytest.raises(SetupError, match="thetastream restore") as refusal,
        embedded_store(tmp_path),
    ):
        pass
    assert "check-aof" not in str(refusal.value)
    follow(str(refusal.value), 0)
    with embedded_store(tmp_path):
        assert next(tmp_path.glob(f"damaged-*/{file.name}")).read_bytes() == data


def test_serve_comes_back_from_a_power_cut_and_from_damage_further_in(tmp_path):
    with Service(tmp_path / "it's a plant") as service:
        sensor, file = service.create(PAPER), newest_append_only_file(service.data_dir)

        def send(start):
            """θ, and the file's length, after the next 100 rows."""
            answer = service.post(sensor, ROWS[start : start + 100], producer="a", seq=start).json()
            assert (answer["applied"], answer["count"]) == (100, start + 100)
            return answer["theta"], file.stat().st_size

        (first, first_end), (second, _), (third, _) = send(0), send(100), send(200)
        service.stop()
        # The last write has its whole length, but its last value never reached the disk.
        file.write_bytes(torn := file.read_bytes()[:-40] + bytes(40))
        assert service.start().estimate(sensor)["theta"] == second
        [said] = (json.loads(line) for line in service.log.splitlines() if "repaired" in line)
        assert Path(said["copy"]).read_bytes() == torn
        assert send(200)[0] == third

        service.stop()
        with file.open("r+b") as damaged:
            damaged.seek(first_end)
            damaged.write(bytes(512))
        refused = run("serve", "--data-dir", service.data_dir, "--port", free_port())
        assert refused.returncode == 1
        assert f"damaged after byte {first_end:,}" in refused.stderr
        follow(refused.stderr, 0)
        assert service.start().estimate(sensor)["theta"] == first
        assert service.post(sensor, ROWS[200:], producer="a", seq=200).json()["next_seq"] == 100
        assert [send(100)[0], send(200)[0]] == [second, third]
