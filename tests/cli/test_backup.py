import gzip
import re

import pytest

from tests.fixtures.record import FIXTURES
from tests.support.examples import NAMED, PAPER, named_observations, paper_observations
from tests.support.service import Service, run
from tests.support.stores import Store
from thetastream.errors import InvalidInputError
from thetastream.formats.backups import read_backup, write_backup

STREAMS = {"paper": (PAPER, paper_observations(2000)), "named": (NAMED, named_observations(2000))}


def test_a_restored_service_goes_on_bit_for_bit_and_knows_resent_messages(tmp_path):
    file, key = tmp_path / "backup.jsonl.gz", {"THETASTREAM_API_KEY": "k-1"}
    with (
        Store(tmp_path / "store") as store,
        Service(tmp_path / "old", redis_url=store.url) as old,
        Service(tmp_path / "new", api_keys="admin:k-1") as new,
    ):
        new.http.headers["Authorization"] = "Bearer k-1"
        for sensor, (definition, rows) in STREAMS.items():
            old.post(old.create(definition, sensor), rows[:900], producer="a", seq=0)
        old.create(PAPER, "broken")
        store.client.hset("thetastream:sensor:{broken}", "kept", "?")

        saved = run("backup", file, "--url", old.url)
        assert saved.returncode == 1
        assert "Saved 2 sensors" in saved.stderr
        assert 'sensor "broken" is corrupt' in saved.stderr
        for _ in range(2):
            assert run("restore", file, "--url", new.url, env=key).returncode == 0

        for sensor, (_, rows) in STREAMS.items():
            assert new.estimate(sensor) == old.estimate(sensor)
            here, there = (s.post(sensor, rows[800:], producer="a", seq=800) for s in (new, old))
            assert here.json() == there.json()
            assert here.json()["duplicates"] == 100

        refused = run("restore", file, "--url", new.url, env=key)
        assert (refused.returncode, new.estimate("paper")["count"]) == (1, 2000)
        assert "--overwrite" in refused.stderr
        assert run("restore", file, "--url", new.url, "--overwrite", env=key).returncode == 0
        assert new.estimate("paper")["count"] == 900


@pytest.fixture
def file(tmp_path):
    write_backup(tmp_path / "backup", [{"sensor": "a"}, {"sensor": "b"}])
    return tmp_path / "backup"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[: data.rindex(b'{"sensors"')], "incomplete"),
        (lambda data: data[: data.index(b'"b"')], "line 3"),
        (lambda data: gzip.compress(data)[:-9], "backup: damaged"),
        (lambda data: data.replace(b'"b"', b'"\xeb"'), "backup: damaged.* not utf-8 text"),
        (lambda data: data.replace(b": 2}", b": 3}"), "newer release"),
        (lambda data: data + data, "line 5"),
        (lambda data: b"", "not a thetastream backup"),
    ],
)
def test_a_damaged_backup_is_refused(file, change, cause):
    file.write_bytes(change(file.read_bytes()))
    with pytest.raises(InvalidInputError, match=cause):
        list(read_backup(file))


def test_a_backup_with_any_digit_edited_is_refused(file):
    write_backup(file, [{"sensor": "a1", "format": 1, "theta": [0.12345678901234568, -1e-07]}])
    text = file.read_text()
    for digit in re.finditer(r"\d", text):
        for other in set("0123456789") - {digit[0]}:
            file.write_text(text[: digit.start()] + other + text[digit.end() :])
            with pytest.raises(InvalidInputError):
                list(read_backup(file))


@pytest.mark.parametrize("header", [": 2}", ": 1}"])
def test_a_new_backup_without_its_checksum_is_refused(file, header):
    write_backup(file, [{"sensor": "a", "format": 2}])
    file.write_text(re.sub(r', "sha256": "\w+"', "", file.read_text()).replace(": 2}", header))
    with pytest.raises(InvalidInputError, match="lacks the checksum"):
        list(read_backup(file))


def test_an_old_backup_restores_and_an_edited_new_one_changes_nothing(tmp_path):
    old, new = FIXTURES / "format-1" / "backup.jsonl.gz", tmp_path / "backup"
    with Service(tmp_path) as service:
        for _ in range(2):
            run("restore", old, "--url", service.url).check_returncode()
        run("backup", new, "--url", service.url).check_returncode()
        first = next(read_backup(new))["sensor"]
        assert service.http.delete(f"/v1/sensors/{first}").status_code == 204

        sensors, _, last_line = new.read_text().rpartition('{"sensors"')
        before, _, after = sensors.rpartition("5")
        new.write_text(f'{before}6{after}{{"sensors"{last_line}')
        refused = run("restore", new, "--url", service.url)
        assert (refused.returncode, "checksum does not match" in refused.stderr) == (1, True)
        assert service.http.get(f"/v1/sensors/{first}").status_code == 404


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_backup_saved_again_on_windows_reads_the_same(file, encoding):
    file.write_text(file.read_text() + "\n", encoding=encoding, newline="\r\n")
    assert list(read_backup(file)) == [{"sensor": "a"}, {"sensor": "b"}]


def test_a_failed_backup_leaves_the_previous_one(file):
    def failing():
        yield {"sensor": "c"}
        raise OSError

    with pytest.raises(OSError):
        write_backup(file, failing())
    assert [path.name for path in file.parent.iterdir()] == ["backup"]
    assert len(list(read_backup(file))) == 2
