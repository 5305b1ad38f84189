"""docker-compose.yml as Compose resolves it, and its containers' commands as local processes."""

import json
import os
import subprocess
from contextlib import contextmanager

import redis

from tests.support.paths import BIN, ROOT
from tests.support.service import free_port, wait_until


def resolve(**variables):
    """The project with only `variables` set: no .env, and nothing from the environment."""
    command = [BIN / "docker-compose", "--env-file", os.devnull, "--profile", "demo", "config"]
    done = subprocess.run(
        [*command, "--format", "json"], cwd=ROOT, env=variables, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def service_settings(project, redis_port):
    """The service container's variables as `Service` settings, with Redis on a local port."""
    return {
        name.removeprefix("THETASTREAM_").lower(): value.replace(
            "redis:6379", f"127.0.0.1:{redis_port}"
        )
        for name, value in project["services"]["thetastream"]["environment"].items()
    }


@contextmanager
def running(command, log, **options):
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait(timeout=60)


@contextmanager
def redis_container(project, folder):
    """Run the Redis container's command, and yield a client and the port once it is healthy."""
    container, port = project["services"]["redis"], free_port()
    mounts = {volume["target"]: volume["source"] for volume in container["volumes"]}
    command = [mounts.get(word, word) for word in container["command"]]
    check = container["healthcheck"]["test"][1].replace("redis-cli", f"redis-cli -p {port}")
    variables = os.environ | container["environment"]

    def healthy():
        return not subprocess.run(check, shell=True, env=variables, capture_output=True).returncode

    command += ["--bind", "127.0.0.1", "--port", str(port)]
    password = variables["REDISCLI_AUTH"] or None
    with running(command, folder / "redis.log", cwd=folder):
        wait_until(healthy, what="Redis to pass its health check")
        with redis.Redis("127.0.0.1", port, password=password, decode_responses=True) as client:
            yield client, port
