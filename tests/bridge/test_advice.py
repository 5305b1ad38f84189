from types import SimpleNamespace

from thetastream.bridge import advice


def test_an_answer_that_waited_in_the_spool_is_not_published(monkeypatch):
    clock, published, answers = SimpleNamespace(now=10.0), [], {}
    monkeypatch.setattr(advice, "time", SimpleNamespace(monotonic=lambda: clock.now))
    broker = SimpleNamespace(
        emptied_at=10.0,
        publish=lambda topic, _: published.append(topic),
        ask_if_empty=lambda _: None,
    )
    publisher = advice.Publisher(
        "{sensor}", 2.0, SimpleNamespace(acknowledgement=answers.get), broker
    )
    publisher.expect(["quick", "slow", "uncontrolled"])
    for clock.now, sensor in ((11.9, "quick"), (12.1, "slow")):
        answers |= {sensor: {"next": {"u": 1}}, "uncontrolled": {"count": 1}}
        publisher.publish()
    assert published == ["quick"] and publisher.patience is None
