"""Real Redis and Valkey processes on loopback: alone, as a Cluster, and with failover."""

import shutil
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import redis
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.retry import Retry

from tests.support.proxy import LossyProxy
from tests.support.service import free_port, wait_until
from thetastream.store.embedded import find_server

DURABLE = ("--appendonly", "yes", "--appendfsync", "always", "--save", "")
REPLICATED = (*DURABLE, "--repl-diskless-sync-delay", 0)
#: Of each node of a Cluster.
_SLOTS = 5462
_SHARED_KEYS = {"thetastream:sensors", "thetastream:census"}


def system_redis():
    binary = shutil.which("redis-server")
    assert binary, "this test needs redis-server on PATH"
    return binary


def embedded_client(service):
    path = str(service.data_dir / "store.sock")
    return redis.Redis(unix_socket_path=path, retry=Retry(NoBackoff(), 0))


def newest_append_only_file(folder):
    files = Path(folder).glob("appendonlydir/appendonly.aof.*.incr.aof")
    return max(files, key=lambda file: int(file.name.split(".")[2]))


class Store:
    """One server. Without `binary` it is the Valkey that thetastream embeds."""

    def __init__(self, folder, *options, binary=None, before=(), **client_options):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}"
        place = ("--bind", "127.0.0.1", "--port", self.port, "--dir", self.folder)
        self.command = [binary or find_server(), *before, *place, *(options or DURABLE)]
        self.client = redis.Redis(
            "127.0.0.1", self.port, protocol=2, retry=Retry(NoBackoff(), 0), **client_options
        )

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def start(self, *more, patience=30):
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen([*map(str, self.command), *map(str, more)], stdout=log)
        wait_until(self._answers, timeout=patience, what="the store to start")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.client.connection_pool.disconnect()

    def follow(self, primary):
        """Become the replica of `primary`, and wait until it has all its data."""
        self.client.replicaof("127.0.0.1", primary.port)
        self.wait_for_primary()

    def wait_for_primary(self):
        wait_until(lambda: self.client.info().get("master_link_status") == "up", timeout=60)

    @contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        with suppress(redis.RedisError):
            return self.client.ping()


class Cluster:
    def __init__(self, folder, stack: ExitStack, binary=None, more=()):
        self.nodes, bus_ports = [], [free_port() for _ in range(3)]
        binary = binary or system_redis()
        for n, bus_port in enumerate(bus_ports):
            options = (*DURABLE, "--cluster-enabled", "yes", "--cluster-port", bus_port, *more)
            node = stack.enter_context(Store(folder / f"node{n}", *options, binary=binary))
            self._tell(node, "ADDSLOTSRANGE", n * _SLOTS, min((n + 1) * _SLOTS - 1, 16383))
            self._tell(node, "SET-CONFIG-EPOCH", n + 1)
            self.nodes.append(node)
        for node in self.nodes[1:]:
            self._tell(node, "MEET", "127.0.0.1", self.nodes[0].port, bus_ports[0])
        self.ids = {node: self._tell(node, "MYID") for node in self.nodes}
        wait_until(lambda: all(b"state:ok" in self._tell(node, "INFO") for node in self.nodes))
        self.url = "redis+cluster://" + ",".join(f"127.0.0.1:{node.port}" for node in self.nodes)
        self.moves = 0

    def node_of(self, key):
        """For as long as no slot has been moved."""
        return self.nodes[key_slot(key.encode()) // _SLOTS]

    @staticmethod
    def _tell(node, *words):
        return node.client.execute_command("CLUSTER", *words)

    @contextmanager
    def moving(self, key):
        """Inside, the key is on the next node already while its slot is still half moved."""
        slot = key_slot(key.encode())
        source = [n for n in self.nodes if self._tell(n, "COUNTKEYSINSLOT", slot)].pop()
        target = self.nodes[(self.nodes.index(source) + 1) % 3]
        self._tell(target, "SETSLOT", slot, "IMPORTING", self.ids[source])
        self._tell(source, "SETSLOT", slot, "MIGRATING", self.ids[target])
        while keys := self._tell(source, "GETKEYSINSLOT", slot, 100):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 10_000)
        try:
            yield
        finally:
            for node in dict.fromkeys([target, source, *self.nodes]):
                self._tell(node, "SETSLOT", slot, "NODE", self.ids[target])
            # A node that claims a slot before it has heard of the last claim can lose it again to
            # old gossip. Two nodes would then refer to each other for ever.
            wait_until(self._agrees_on_epochs, what="the nodes to hear of the move")
            self.moves += 1

    def _agrees_on_epochs(self):
        lines = (self._tell(node, "NODES").splitlines() for node in self.nodes)
        views = [{line.split()[0]: line.split()[6] for line in view} for view in lines]
        return all(view == views[0] for view in views)

    @contextmanager
    def disturbed(self):
        """Keep moving the slot of every key that appears meanwhile, and those that all share."""
        stop, old = threading.Event(), self._keys() - _SHARED_KEYS

        def shuffle():
            while not stop.wait(0.002):
                for key in list(self._keys() - old)[:4]:
                    with suppress(IndexError), self.moving(key):  # The key may be gone by now.
                        stop.wait(0.01)

        with _in_background(shuffle):
            try:
                yield
            finally:
                stop.set()

    def _keys(self):
        return {key.decode() for node in self.nodes for key in node.client.keys()}


def replicated_pair(folder, stack: ExitStack, binary=None):
    primary, replica = (
        stack.enter_context(Store(folder / name, *REPLICATED, binary=binary)) for name in "ab"
    )
    replica.follow(primary)
    return primary, replica


def start_sentinel(folder, stack: ExitStack, primary, *lines):
    """A Sentinel that watches `primary` under the name main."""
    folder.mkdir(parents=True)
    config = folder / "sentinel.conf"
    config.write_text("\n".join([f"sentinel monitor main 127.0.0.1 {primary.port} 1", *lines, ""]))
    return stack.enter_context(Store(folder, "--sentinel", binary=system_redis(), before=[config]))


class OneAddress:
    """A primary and its replica behind one address, as managed Redis has them."""

    def __init__(self, folder, stack: ExitStack, binary=None):
        self.primary, self.replica = replicated_pair(folder, stack, binary)
        self.proxy = stack.enter_context(LossyProxy(self.primary.port))
        self.url = self.proxy.url

    def switch_over(self):
        """The two change places, and connections to the old primary stay open."""
        self.primary.client.execute_command("FAILOVER")
        wait_until(lambda: self.replica.client.role()[0] == b"master", what="the failover")
        self._change_places()
        self.replica.wait_for_primary()

    def fail_over(self):
        """The primary is killed, and returns as the replica."""
        self.primary.kill()
        self.replica.client.replicaof("NO", "ONE")
        self._change_places()
        self.replica.start("--replicaof", "127.0.0.1", self.primary.port).wait_for_primary()

    def _change_places(self):
        self.primary, self.replica = self.replica, self.primary
        self.proxy.store_port = self.primary.port


class SentinelGroup:
    """A primary, its replica and one Sentinel."""

    def __init__(self, folder, stack: ExitStack):
        self.primary, self.replica = replicated_pair(folder, stack, system_redis())
        timing = ("down-after-milliseconds main 1500", "failover-timeout main 2000")
        lines = (f"sentinel {line}" for line in timing)
        self.sentinel = start_sentinel(folder / "sentinel", stack, self.primary, *lines)
        wait_until(lambda: self.sentinel.client.sentinel_slaves("main"))
        self.url = f"redis+sentinel://127.0.0.1:{self.sentinel.port}/main"

    @contextmanager
    def disturbed(self):
        """Kill the primary now; Sentinel replaces it, and it returns as the replica."""
        self.primary.kill()
        with _in_background(self._recover):
            yield

    def _recover(self):
        def promoted():
            _, port = self.sentinel.client.sentinel_get_master_addr_by_name("main")
            return int(port) == self.replica.port

        wait_until(promoted, timeout=60, what="the failover")
        self.primary, self.replica = self.replica, self.primary
        self.replica.start("--replicaof", "127.0.0.1", self.primary.port).wait_for_primary()


@contextmanager
def _in_background(work):
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(work)
        yield
    done.result()
