"""Plans for a replay, against a sensor's producers kept in a dict."""

import io

from tests.support.tables import OXYGEN, layout_of, oxygen_log
from thetastream.cli.fitting.ledger import plan_replay
from thetastream.formats.tables import Reading, Report, Spool, read_log

LOG = oxygen_log(30)


def replay(lines, producers, *, stop=None):
    """The rows sent, as (first, last, whether the lags restart) for each delivery."""
    report, sent = Report(), []
    with Spool() as spool:
        stream = io.BytesIO("".join(lines).encode())
        for block in read_log(stream, layout_of(OXYGEN), Reading(), report):
            spool.append(block.table)
        plan = plan_replay(spool, layout_of(OXYGEN), report.open_ended, producers)
    for delivery in plan.deliveries:
        end, name = stop or delivery.run.end, delivery.run.producer
        restarts = delivery.restarts_lags(delivery.start)
        assert len(name) <= 128
        assert delivery.seq(delivery.start) == producers.get(name, 0)
        producers[name] = delivery.seq(end)
        sent.append((delivery.start + 1, end, restarts))
    for name in plan.outdated:
        del producers[name]
    return sent


def test_log_is_sent_once():
    producers = {"gateway": 7, "replay.other": 3}
    assert replay(LOG, producers) == [(1, 30, True)]
    assert replay(LOG, producers) == []
    assert replay([line.replace(",", ";") for line in LOG], producers) == []


def test_interrupted_replay_goes_on_under_its_name():
    producers = {}
    replay(LOG, producers, stop=12)
    assert replay(LOG, producers) == [(13, 30, False)]
    assert len(producers) == 1


def test_grown_log_sends_its_new_rows_only():
    producers = {}
    replay(LOG[:11], producers, stop=4)
    assert replay(LOG[:21], producers) == [(5, 10, False), (11, 20, False)]
    assert replay(LOG, producers) == [(21, 30, False)]
    assert replay(LOG[:11], producers) == []


def test_lags_restart_when_another_log_came_between():
    producers = {}
    replay(LOG, producers, stop=12)
    assert replay(oxygen_log(5, seed=1), producers) == [(1, 5, True)]
    assert replay(LOG, producers, stop=20) == [(13, 20, True)]
    assert replay(LOG, producers) == [(21, 30, False)]


def test_logs_that_share_their_first_rows_both_count():
    producers = {}
    replay(LOG, producers)
    assert replay([*LOG[:-1], "9,9,9,9\n"], producers) == [(1, 30, True)]
    assert replay(LOG[:21] + oxygen_log(40, seed=1)[21:], producers) == [(1, 40, True)]


def test_same_values_at_other_times_are_another_log():
    producers = {}
    replay(LOG, producers)
    assert replay([LOG[0], *("1" + line for line in LOG[1:])], producers) == [(1, 30, True)]


def test_log_caught_in_the_middle_of_a_line_is_still_recognised():
    for unfinished, rows in ((LOG[11][:-2], 11), (LOG[11][:5], 10)):
        producers = {}
        assert replay([*LOG[:11], unfinished], producers) == [(1, rows, True)]
        assert replay(LOG, producers) == [(rows + 1, 30, False)]


def test_log_replayed_as_it_grows_keeps_few_producers():
    producers = {}
    for rows in range(1, 31):
        assert replay(LOG[: rows + 1], producers) == [(rows, rows, rows == 1)]
    assert len(producers) < 10
