"""The memory that a server holds once it has been in use for a while."""

import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from common import KEY, MILLION, WITH_REDIS_8, Row, Size, drive, fill, is_saving, one_at_a_time
from memory import key
from wire import Server

MB = 1 << 20
SAMPLING_INTERVAL = 0.02


def proportional_size(pid: int) -> int:
    """The memory of a process and its children, in which a shared page counts once."""
    try:
        fields = Path(f"/proc/{pid}/smaps_rollup").read_text().split()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        own = int(fields[fields.index("Pss:") + 1]) << 10
    except (OSError, ValueError):
        return 0  # It has just exited.
    return own + sum(proportional_size(int(child)) for child in children)


def peak(measure: Callable[[], int], goes_on: Callable[[], bool]) -> int:
    highest = measure()
    while goes_on():
        time.sleep(SAMPLING_INTERVAL)
        highest = max(highest, measure())
    return highest


def wear(size: Size) -> Iterator[Row]:
    """Resident memory in use"""
    saved, thinned, limit = size.of(3 * MILLION), size.of(2 * MILLION), size.of(300 * MB)

    def at_rest(server: Server) -> list[float]:
        time.sleep(3)
        return [server.resident() / MB]

    def added_by_saving(server: Server) -> list[float]:
        command = ["SET", KEY, "x" * 100]
        fill(server, command, saved)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(drive, server, command, depth=16, keys=saved, seconds=max(size.of(10), 3))
            time.sleep(1)
            before = proportional_size(server.process.pid)
            server.call("BGSAVE")
            highest = peak(lambda: proportional_size(server.process.pid), lambda: is_saving(server))
        return [max(highest - before, MB) / MB]

    def after_thinning(server: Server) -> list[float]:
        fill(server, ["SET", KEY, "x" * 150], thinned)
        doomed = random.Random(1).sample(range(thinned), thinned // 5 * 4)
        server.call.pipeline(["DEL", *map(key, doomed[at : at + 200])] for at in range(0, len(doomed), 200))
        time.sleep(size.of(30))
        return [server.resident() / MB]

    def while_drifting(server: Server) -> list[float]:
        def write_ever_longer_values() -> None:
            for length in (100, 300, 1000, 4000):
                count = limit * 5 // 6 // (length + 50)
                fill(server, ["SET", f"{length}:{KEY}", "x" * length], count, depth=16)

        server.call("CONFIG", "SET", "maxmemory", limit, "maxmemory-policy", "allkeys-lru")
        with ThreadPoolExecutor(1) as pool:
            writing: Future[None] = pool.submit(write_ever_longer_values)
            highest = peak(server.resident, lambda: not writing.done())
            writing.result()
        return [highest / MB]

    def of_each(measure: Callable[[Server], list[float]]) -> list[float]:
        def defragmenting(server: Server) -> list[float]:
            server.call("CONFIG", "SET", "activedefrag", "yes")
            return measure(server)

        return list(one_at_a_time(defragmenting, names=WITH_REDIS_8)[0])

    yield Row("an idle server", "MB", of_each(at_rest), 1.0)
    yield Row(f"added by a BGSAVE of {saved:,} keys under writes", "MB", of_each(added_by_saving), 1 / 0.15)
    yield Row(f"after deleting 80% of {thinned:,} keys", "MB", of_each(after_thinning), 1 / 0.7)
    drifting = of_each(while_drifting)
    # The target is 1.25 times the limit, whatever the peers take.
    target = min(drifting[1:]) / (1.25 * limit / MB)
    yield Row(f"a cache of {limit // MB} MB whose values grow from 100 B to 4 KB", "MB", drifting, target)
