"""How long whole operations take, and how long they keep another client waiting."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from common import KEY, MILLION, VALUE, Load, Row, Size, drive, fill, one_at_a_time
from memory import expire_together
from wire import Server, wait_until

SET = ["SET", KEY, VALUE]


def timed(work: Callable[[], object]) -> float:
    start = time.monotonic()
    work()
    return time.monotonic() - start


def storage(size: Size) -> Iterator[Row]:
    """Saving, loading and syncing"""
    keys = size.of(5 * MILLION)

    def seconds(server: Server) -> list[float]:
        fill(server, SET, keys)
        saving = timed(lambda: server.call("SAVE"))
        server.kill()
        loading = timed(server.start)
        with Server(server.name) as replica:
            replica.call("REPLICAOF", "127.0.0.1", server.port)
            syncing = timed(
                lambda: wait_until(lambda: replica.call.info("replication")["master_link_status"] == "up")
            )
            if replica.call("DBSIZE") != keys:
                raise RuntimeError(f"{server.name} lost keys")
        return [saving, loading, syncing]

    saving, loading, syncing = one_at_a_time(seconds, "--repl-diskless-sync-delay", 0)
    yield Row(f"SAVE of {keys:,} keys", "s", saving, 2.0)
    yield Row("start-up load of them", "s", loading, 2.0)
    yield Row("full sync of them", "s", syncing, 1.0)


def during(server: Server, event: Callable[[], object], **load: float) -> Load:
    """Probes the server, and sets `event` off once the probe has started."""
    with ThreadPoolExecutor(1) as pool:
        probing = pool.submit(lambda: drive(server, SET, probe=1, **load))
        time.sleep(0.2)
        event()
        return probing.result()


def stalls(size: Size) -> Iterator[Row]:
    """The waits of a probing client"""
    grown, due, many = size.of(20 * MILLION), size.of(2 * MILLION), size.of(5 * MILLION)
    seconds = max(size.of(4), 1)

    def growing(server: Server) -> Load:
        return fill(server, SET, grown, clients=2, probe=1)

    def expiring(server: Server) -> Load:
        expire_together(server, due)
        return drive(server, SET, probe=1, clients=0, seconds=seconds)

    def unlinking(server: Server) -> Load:
        fill(server, ["SADD", "set", KEY], many)
        return during(server, lambda: server.call("UNLINK", "set"), clients=0, seconds=seconds)

    def waits(case: Callable[[Server], Load]) -> Callable[[Server], list[float]]:
        return lambda server: [(load := case(server)).p999_millis, load.worst_millis]

    cases = {
        f"growing to {grown:,} keys": growing,
        f"{due:,} keys expire at once": expiring,
        f"UNLINK of {many:,} members": unlinking,
    }
    for name, case in cases.items():
        p999, worst = one_at_a_time(waits(case))
        yield Row(f"{name}, p99.9", "ms", p999, 1.0)
        yield Row(f"{name}, worst", "ms", worst, 1.0)
