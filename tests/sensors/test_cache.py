from types import SimpleNamespace

from thetastream.sensors.cache import Cache

STORED = SimpleNamespace(size=1000)


def hits(cache, sensors):
    found = 0
    for sensor in sensors:
        found += cache.take(sensor) is not None
        cache.put(sensor, STORED)
    return found


def test_a_fleet_a_little_too_large_that_reports_in_turn_is_mostly_held():
    cache, fleet = Cache(800 * STORED.size), range(1000)
    hits(cache, fleet)
    assert all(700 < hits(cache, fleet) <= 800 for _ in range(10))


def test_a_busy_newcomer_gets_in_and_sensors_that_have_gone_make_way():
    cache = Cache(100 * STORED.size)
    hits(cache, range(100))
    assert hits(cache, ["busy"] * 1000) > 900
    for sensor in range(100):
        cache.take(sensor)  # As for a commit that fails.
    for _ in range(200):
        hits(cache, range(100, 200))
    assert hits(cache, range(100, 200)) == 100
