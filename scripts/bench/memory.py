"""Resident memory, and what becomes of it under a limit and at expiry."""

import functools
import time
from collections.abc import Callable, Iterable, Iterator

from common import KEY, MILLION, VALUE, Row, Size, drive, fill, one_at_a_time
from wire import Command, Connection, Server, wait_until

ITEMS = 600_000


def key(number: int) -> str:
    return f"key:{number:012}"


def by_hundreds(head: Command, words: Callable[[int], Command]) -> Iterator[Command]:
    for start in range(0, ITEMS, 100):
        yield [*head, *(word for number in range(start, start + 100) for word in words(number))]


def small_hash(number: int) -> Command:
    return [
        "HSET",
        key(number),
        *(word for field in range(5) for word in (f"field{field}", f"value:{number}")),
    ]


# name: (items, the commands that store them)
SHAPES: dict[str, tuple[int, Callable[[], Iterable[Command]]]] = {
    "string-32B": (ITEMS, lambda: by_hundreds(["MSET"], lambda n: (key(n), VALUE))),
    "string-ttl": (ITEMS, lambda: (["SET", key(n), VALUE, "EX", 3600] for n in range(ITEMS))),
    "counter": (ITEMS, lambda: by_hundreds(["MSET"], lambda n: (key(n), 100_000 + n))),
    "hash-5-fields": (ITEMS // 4, lambda: map(small_hash, range(ITEMS // 4))),
    "big-hash": (ITEMS, lambda: by_hundreds(["HSET", "h"], lambda n: (key(n), VALUE))),
    "big-set": (ITEMS, lambda: by_hundreds(["SADD", "s"], lambda n: (key(n),))),
    "big-zset": (ITEMS, lambda: by_hundreds(["ZADD", "z"], lambda n: (n * 7919 % ITEMS, key(n)))),
    "big-list": (ITEMS, lambda: by_hundreds(["RPUSH", "l"], lambda n: (key(n),))),
}


def bytes_per_item(shape: str, server: Server) -> list[float]:
    (items, commands), before = SHAPES[shape], server.resident()
    server.call.pipeline(commands())
    time.sleep(0.5)
    return [(server.resident() - before) / items]


def footprint(_: Size) -> Iterator[Row]:
    """Resident memory per item"""
    for shape in SHAPES:
        yield Row(shape, "B", one_at_a_time(functools.partial(bytes_per_item, shape))[0], 1.0)


def idle(size: Size) -> Iterator[Row]:
    """Idle connections"""
    count = size.of(10_000)

    def bytes_per_connection(server: Server) -> list[float]:
        time.sleep(2)  # What start-up freed goes back to the kernel.
        before, connections = server.resident(), [Connection(server.port) for _ in range(count)]
        for connection in connections:
            connection("PING")
        time.sleep(6)  # The peers shrink their buffers after a few seconds.
        return [(server.resident() - before) / count]

    yield Row(
        f"each of {count:,}", "B", one_at_a_time(bytes_per_connection, "--maxclients", count + 10)[0], 1.0
    )


def expire_together(server: Server, count: int) -> None:
    """Stores keys with one expiry, and returns when that comes."""
    deadline = time.time() + 2 + 8 * count / MILLION
    fill(server, ["SET", f"due:{KEY}", VALUE, "PXAT", int(deadline * 1000)], count)
    if time.time() > deadline:
        raise RuntimeError(f"{server.name} was still being filled when its keys expired")
    time.sleep(deadline - time.time())


def expiry(size: Size) -> Iterator[Row]:
    """Expiry"""
    live, due, timeout = size.of(10 * MILLION), size.of(2 * MILLION), max(size.of(20), 5)

    def seconds_to_reclaim(server: Server) -> list[float]:
        fill(server, ["SET", KEY, VALUE, "EX", 3600], live)
        goal = server.call("DBSIZE") + due // 100
        expire_together(server, due)
        start = time.monotonic()
        wait_until(lambda: server.call("DBSIZE") <= goal, timeout)
        return [time.monotonic() - start]

    name = f"freeing 99% of {due:,} keys among {live:,} (stopped at {timeout} s)"
    yield Row(name, "s", one_at_a_time(seconds_to_reclaim)[0], 2.0)


def eviction(size: Size) -> Iterator[Row]:
    """A cache: Zipf requests for ten times maxmemory"""
    limit, value = size.of(500 << 20), "x" * 1000
    keys = 10 * limit // len(value)

    def hits_and_memory(server: Server) -> list[float]:
        for seed in (1, 2):  # The first run warms the cache.
            server.call("CONFIG", "RESETSTAT")
            drive(
                server,
                ["SET", KEY, value, "NX", "GET"],
                depth=16,
                keys=keys,
                zipf=1,
                requests=keys // 2,
                seed=seed,
            )
        stats = server.call.info("stats")
        hits, misses = int(stats["keyspace_hits"]), int(stats["keyspace_misses"])
        return [100 * hits / (hits + misses), 100 * server.resident() / limit]

    for policy in ("allkeys-lru", "allkeys-lfu"):
        hits, resident = one_at_a_time(hits_and_memory, "--maxmemory", limit, "--maxmemory-policy", policy)
        yield Row(f"{policy}, hit rate", "%", hits, 1.0, more_is_better=True)
        yield Row(f"{policy}, resident memory over {limit >> 20} MB", "%", resident)
