"""A real Mosquitto, and real `thetastream mqtt` processes."""

import getpass
import signal
import socket
import subprocess

from paho.mqtt import publish

from tests.support import processes
from tests.support.paths import THETASTREAM
from tests.support.service import clean_environment, free_port, wait_until


class Mosquitto:
    def __init__(self, folder, *settings):
        self.folder = folder
        self.port = free_port()
        self.qos = 1
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",
            "persistence true",
            f"persistence_location {folder}/",
            f"listener {self.port} 127.0.0.1",
            *(settings or ["allow_anonymous true"]),
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self):
        command = ["mosquitto", "-c", self.folder / "mosquitto.conf"]
        with (self.folder / "mosquitto.log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._listening, what="Mosquitto to listen")
        return self

    def stop(self):
        self.process.terminate()
        self.process.wait(timeout=30)

    def publish(self, messages, *, retain=False, **options):
        """Publish (topic, payload) pairs in order, at `self.qos`."""
        full = [(topic, payload, self.qos, retain) for topic, payload in messages]
        publish.multiple(full, hostname="127.0.0.1", port=self.port, **options)

    def _listening(self):
        assert self.process.poll() is None, (self.folder / "mosquitto.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Bridge:
    """Runs in `folder`, where its spool is. It can be stopped and started again."""

    def __init__(self, folder, *arguments, **variables):
        self.folder = folder
        self.command = [THETASTREAM, "mqtt", *map(str, arguments)]
        self.environment = clean_environment(**variables)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        """What the latest run has said."""
        return (self.folder / "bridge.log").read_text()

    def start(self):
        (log := self.folder / "bridge.log").write_text("")
        self.process = processes.start(
            self.command, env=self.environment, cwd=self.folder, output=log
        )
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(timeout=30)

    def wait_for(self, words):
        def said():
            assert self.process.poll() is None, self.log
            return words in self.log

        wait_until(said, timeout=60, what=f"the bridge to say {words!r}")
