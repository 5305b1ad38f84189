"""A server's error replies, in words that tell an operator what to mend."""

from redis.exceptions import (
    AskError,
    ClusterCrossSlotError,
    NoPermissionError,
    OutOfMemoryError,
    ReadOnlyError,
    ResponseError,
)

DISK_FULL = "its disk is full or cannot be written; writes go on once there is room"


def explain(error: ResponseError, *, embedded: bool, sharded: bool) -> str:
    text = str(error)
    if isinstance(error, AskError | ClusterCrossSlotError) and not sharded:
        return "it is a Cluster; use a redis+cluster:// URL"
    if isinstance(error, OutOfMemoryError):
        return "it is out of memory"
    if isinstance(error, ReadOnlyError):
        return "it is a read-only replica (READONLY), and no primary has taken its place"
    if text.startswith("NOREPLICAS") and embedded:
        # The embedded store has no replicas. It is told to demand one while its disk is full.
        return DISK_FULL
    if text.startswith("MISCONF"):
        return f"{DISK_FULL} ({text})"
    if isinstance(error, NoPermissionError) or _is_denied_in_script(text):
        return (
            "its user lacks a permission; docs/operations.md lists those needed, of which +time is "
            f"the one most often left out ({text})"
        )
    return f"{error.status_code} {text}" if type(error) is not ResponseError else text


def _is_denied_in_script(text: str) -> bool:
    """Redis 7.0 words it the second way; later versions and Valkey, the first."""
    return "ACL failure in script" in text or "The user executing the script can't" in text
