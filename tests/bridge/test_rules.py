from itertools import combinations, product

import pytest
from paho.mqtt.client import topic_matches_sub

from thetastream.bridge.rules import Rule, subscriptions
from thetastream.errors import SetupError


def paths(*words, depth):
    return ["/".join(p) for n in range(1, depth + 1) for p in product(words, repeat=n)]


TOPICS = [*paths("a", "b", "c", depth=4), "$SYS/a", "a/", "/a"]
FILTERS = [
    *paths("a", "b", "+", depth=2),
    *(f"{stem}/#" for stem in paths("a", "+", depth=2)),
    *("#", "$SYS/+"),
]


@pytest.mark.parametrize(
    ("flag", "topic", "expected"),
    [
        ("car/o2=bank1", "car/o2", ("bank1", {})),
        ("+/+/+={2}-{1}/{3}", "car/7/o2", ("7-car", {"o2": ""})),
        ("plant/#=p.{1}/s", "plant/line/3", ("p.line.3", {"s": ""})),
        ("a=b/c=pump/power@ENERGY.Power", "a=b/c", ("pump", {"power": "ENERGY.Power"})),
        ("+/+={1}/{2}", "{2}/{0}", ("{2}", {"{0}": ""})),
    ],
)
def test_flag_maps_a_topic(flag, topic, expected):
    assert Rule.from_flag(flag).match(topic) == expected


def test_matching_agrees_with_paho():
    for pattern, topic in product(FILTERS, TOPICS):
        assert bool(Rule(pattern, "s").match(topic)) == topic_matches_sub(pattern, topic)


def test_every_wanted_topic_matches_exactly_one_subscription():
    wanted = {f: {topic for topic in TOPICS if topic_matches_sub(f, topic)} for f in FILTERS}
    for a, b in combinations(FILTERS, 2):
        try:
            chosen = subscriptions([Rule(a, "x"), Rule(b, "y")])
        except SetupError:
            assert wanted[a] & wanted[b], (a, b)
        else:
            delivered = [topic for pattern in chosen for topic in wanted[pattern]]
            assert sorted(delivered) == sorted(wanted[a] | wanted[b]), (a, b)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["car/o2"], "must be TOPIC=SENSOR"),
        (["car/#/o2=s"], "whole last one"),
        (["car+=s"], "whole level"),
        (["$share/g/car=s"], "shared subscription"),
        (["car/+={2}"], "the topic has 1"),
        (["car=my sensor"], "letters, digits"),
        (["car=s/seq"], "cannot name a signal"),
        (["car=s", "car=s"], "twice"),
        (["car/+=s", "+/o2=t"], "overlap in part"),
    ],
)
def test_unusable_rules_are_refused_with_the_cause(flags, cause):
    with pytest.raises(SetupError, match=cause):
        subscriptions([Rule.from_flag(flag) for flag in flags])
