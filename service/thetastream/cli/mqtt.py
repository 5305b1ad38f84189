"""`thetastream mqtt`: feed a running service from an MQTT broker."""

import logging
import signal
from pathlib import Path
from typing import Annotated, Any

import typer

from thetastream.bridge.address import Address
from thetastream.bridge.advice import check_topic
from thetastream.bridge.files import read_password, read_rules
from thetastream.bridge.relay import Relay
from thetastream.bridge.rules import Rule, subscriptions
from thetastream.bridge.tally import Tally
from thetastream.cli.fitting.definition_file import read_definition
from thetastream.cli.options import DEFAULT_URL, ApiKey, Url
from thetastream.errors import SetupError
from thetastream_client import Client, Stream

log = logging.getLogger("thetastream.bridge")

_DRAIN_SECONDS = 5.0
#: Observations gather for this long before they are sent, unless an actuator waits for the answer.
_LINGER_SECONDS = 0.05
_TARGET = "TOPIC=SENSOR[/SIGNAL[@FIELD]]"


def _option(name: str, text: str, **settings: Any) -> Any:
    variable = f"THETASTREAM_MQTT_{name.upper().replace('-', '_')}"
    return typer.Option(f"--{name}", help=text, envvar=variable, **settings)


Maps = Annotated[
    list[str] | None,
    typer.Option(
        "--map",
        metavar=_TARGET,
        help="Send a topic to a sensor; {1} is the topic's first wildcard. Repeat for each topic.",
    ),
]
Holds = Annotated[
    list[str] | None,
    typer.Option(
        "--hold", metavar=_TARGET, help="As --map, for a held input: its retained value is used."
    ),
]
MapFile = Annotated[Path | None, _option("map-file", "The same rules, in a TOML file.")]
Config = Annotated[
    Path | None, _option("config", "A definition with which to create sensors that do not exist.")
]
DropUnknown = Annotated[
    bool, _option("drop-unknown", "Drop what is for an unknown sensor, rather than keep it.")
]
Advice = Annotated[
    str | None,
    _option("advice", "Publish each controlled sensor's next input here; {sensor} is its id."),
]
AdviceMaxAge = Annotated[
    float, _option("advice-max-age", "Answer no observation older than these seconds.", min=0.5)
]
Spool = Annotated[Path, _option("spool", "Where observations wait until the service has them.")]
SpoolMib = Annotated[int, _option("spool-mib", "How many MiB may wait there.", min=1)]
BrokerUrl = Annotated[str, _option("broker", "mqtt://HOST:PORT, or mqtts:// for TLS.")]
ClientId = Annotated[
    str | None, _option("client-id", "By default made once, and kept in the spool.")
]
Username = Annotated[str | None, _option("username", "The name to give the broker.")]
Password = Annotated[str | None, _option("password", "Better as the variable, or in a file.")]
PasswordFile = Annotated[Path | None, _option("password-file", "A file that holds the password.")]
Authority = Annotated[Path | None, _option("ca", "The authority that signed the broker (PEM).")]
Certificate = Annotated[Path | None, _option("cert", "A client certificate (PEM).")]
PrivateKey = Annotated[Path | None, _option("key", "The client certificate's key (PEM).")]


def command(
    maps: Maps = None,
    holds: Holds = None,
    map_file: MapFile = None,
    config: Config = None,
    drop_unknown: DropUnknown = False,
    advice: Advice = None,
    advice_max_age: AdviceMaxAge = 2.0,
    spool: Spool = Path("thetastream-mqtt.spool"),
    spool_mib: SpoolMib = 1024,
    broker: BrokerUrl = "mqtt://127.0.0.1:1883",
    client_id: ClientId = None,
    username: Username = None,
    password: Password = None,
    password_file: PasswordFile = None,
    ca: Authority = None,
    cert: Certificate = None,
    key: PrivateKey = None,
    url: Url = DEFAULT_URL,
    api_key: ApiKey = None,
) -> None:
    """Feed a running service from an MQTT broker."""
    rules = _rules(maps or [], holds or [], map_file)
    if config and drop_unknown:
        raise SetupError("an unknown sensor is either created (--config) or dropped, not both")
    if advice is not None:
        check_topic(advice, rules)
    definition = read_definition(config) if config else None
    password = read_password(password_file) if password_file else password
    address = Address.parse(broker, username=username, password=password, ca=ca, cert=cert, key=key)

    _log_to_stderr()
    tally = Tally()
    with Client(url, api_key=api_key) as client:
        stream = client.stream(
            spool=spool,
            max_bytes=spool_mib * 1024**2,
            linger=0 if advice else _LINGER_SECONDS,
            definition=definition,
            drop_unknown=drop_unknown,
            on_refusal=lambda refusal: tally.note("refused", f"{refusal.sensor}: {refusal.error}"),
        )
        try:
            publishing = (advice, advice_max_age) if advice else None
            relay = Relay(
                address, rules, stream, tally, client_id=client_id or None, advice=publishing
            )
            _run_until_signalled(relay)
        finally:
            stream.close(_DRAIN_SECONDS)
    _summarise(relay, stream, tally)


def _rules(maps: list[str], holds: list[str], map_file: Path | None) -> list[Rule]:
    rules = [
        *(read_rules(map_file) if map_file else []),
        *(Rule.from_flag(text, hold=True) for text in holds),
        *map(Rule.from_flag, maps),
    ]
    if not rules:
        raise SetupError("name a topic with --map TOPIC=SENSOR, or give a --map-file")
    subscriptions(rules)  # refuses overlaps before a spool is made
    return rules


def _log_to_stderr() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    for name in ("thetastream", "thetastream_client"):
        logging.getLogger(name).setLevel(logging.INFO)


def _run_until_signalled(relay: Relay) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: relay.stop())
    relay.run()


def _summarise(relay: Relay, stream: Stream, tally: Tally) -> None:
    status = stream.status
    log.info(
        "stopped: %d messages received, %d observations delivered, %d left in the spool%s",
        relay.received,
        status.delivered,
        status.pending,
        tally,
    )
