"""What a background save costs: its duration, and what clients notice of it."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from common import KEY, MILLION, VALUE, WITH_REDIS_8, Row, Size, drive, fill, is_saving, one_at_a_time
from wire import Command, Server

SET = ["SET", KEY, VALUE]
HSET = ["HSET", "hash", KEY, VALUE]
# The load has started this long before a save does.
HEAD_START = 0.3


def save(server: Server) -> float:
    """The seconds that a BGSAVE takes."""
    start = time.monotonic()
    server.call("BGSAVE")
    while is_saving(server):
        time.sleep(0.01)
    if server.call.info("persistence")["rdb_last_bgsave_status"] != "ok":
        raise RuntimeError(f"{server.name} failed to save")
    return time.monotonic() - start


def commands_run(server: Server) -> int:
    return int(server.call.info("stats")["total_commands_processed"])


def under_writes(server: Server, command: Command, keys: int, **load: float) -> tuple[float, float, float]:
    """A save's seconds, the requests per second meanwhile, and the probe's worst wait in ms."""
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(drive, server, command, keys=keys, probe=1, depth=16, until_told=1, **load)
        time.sleep(HEAD_START)
        before = commands_run(server)
        seconds = save(server)
        rate = (commands_run(server) - before) / seconds
        server.call("PUBLISH", "stop", "now")
        return seconds, rate, writing.result().worst_millis


def snapshots(size: Size) -> Iterator[Row]:
    """Background saves"""
    keys, many, members = size.of(5 * MILLION), size.of(20 * MILLION), size.of(5 * MILLION)

    def costs(server: Server) -> list[float]:
        fill(server, SET, keys)
        idle = [save(server) for _ in range(3)]
        busy = [under_writes(server, SET, keys) for _ in range(3)]
        seconds, rates, _ = zip(*busy, strict=True)
        return [sorted(idle)[1], sorted(seconds)[1], sorted(rates)[1] / 1000]

    def worst_wait(command: Command, count: int) -> list[float]:
        def measure(server: Server) -> list[float]:
            fill(server, command, count)
            time.sleep(2)  # A resize that the filling began comes to its end.
            waits = [under_writes(server, command, count, clients=2)[2] for _ in range(3)]
            return [sorted(waits)[1]]

        return list(one_at_a_time(measure, names=WITH_REDIS_8)[0])

    idle, busy, rate = one_at_a_time(costs, names=WITH_REDIS_8)
    yield Row(f"BGSAVE of {keys:,} keys, idle", "s", idle, 1.0)
    yield Row("the same under writes", "s", busy, 1.0)
    yield Row("set-p16 meanwhile", "k/s", rate, 1.0, more_is_better=True)
    yield Row(f"a probe's worst wait, {many:,} keys under writes", "ms", worst_wait(SET, many), 4.0)
    yield Row(f"the same, a hash of {members:,} fields under writes", "ms", worst_wait(HSET, members), 4.0)
