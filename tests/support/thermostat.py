"""A thermostat that decides once a minute, and reports only what has changed."""

import json
from datetime import UTC, datetime

import numpy as np

SLOPE, SWITCH_POINT = 1 / 0.3, 21.0
START = 1_736_121_600.0
NAIVE = {
    "intercept": True,
    "inputs": [{"name": "temp", "hold": True}],
    "output": {"name": "state", "words": {"heat": 1, "idle": 0}},
}
SAMPLED = NAIVE | {"period": 60, "max_gap": 7200, "output": NAIVE["output"] | {"hold": True}}
#: The minutes in which nothing that it reports arrives.
OUTAGE = range(1000, 1300)


def minutes(count=3000, seed=0):
    """The temperature and the state in each minute."""
    rng = np.random.default_rng(seed)
    temp, level = np.empty(count), 0.0
    for k, push in enumerate(rng.normal(0, 0.2, count)):
        temp[k] = level = 0.97 * level + push
    temp = (SWITCH_POINT + temp).round(1)
    heats = SLOPE * (temp - SWITCH_POINT) + rng.normal(size=count) <= 0
    return temp, np.where(heats, "heat", "idle")


def reports(count=3000, seed=0, *, heartbeat=None, outage=()):
    """Each signal by itself as it changes, a moment after the minute."""
    temp, state = minutes(count, seed)
    delays = np.random.default_rng([seed, 1]).uniform(0, 2, (count, 2)).cumsum(axis=1).round(3)
    found = []
    for k in range(count):
        is_first = k == 0 or k - 1 in outage
        if k not in outage and (is_first or temp[k] != temp[k - 1]):
            found.append({"time": START + 60 * k + delays[k, 0], "temp": float(temp[k])})
        beats = heartbeat and k % heartbeat == 0
        if k not in outage and (is_first or beats or state[k] != state[k - 1]):
            found.append({"time": START + 60 * k + delays[k, 1], "state": str(state[k])})
    return found


def as_columns(observations):
    names = dict.fromkeys(name for observation in observations for name in observation)
    return {name: [observation.get(name) for observation in observations] for name in names}


def as_zigbee2mqtt(observations):
    """The whole state with each report."""
    known = {"battery": 87, "linkquality": 120, "system_mode": "heat"}
    for observation in observations:
        for name, field in (("temp", "local_temperature"), ("state", "running_state")):
            known[field] = observation.get(name, known.get(field))
        yield json.dumps(known | {"last_seen": _date(observation["time"])})


def as_home_assistant(observations):
    """A history export: one entity after the other."""
    entities = {"temp": "sensor.hall", "state": "sensor.hall_action"}
    lines = [
        f"{entity},{observation[name]},{_date(observation['time'])}"
        for name, entity in entities.items()
        for observation in observations
        if name in observation
    ]
    return "\n".join(["entity_id,state,last_changed", *lines, ""])


def _date(time):
    moment = datetime.fromtimestamp(time, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
