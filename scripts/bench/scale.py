"""The same jobs at one size and at ten times that, to show costs that grow faster than they must."""

import functools
from collections.abc import Iterator

from common import KEY, MILLION, VALUE, Row, Size, fill, one_at_a_time
from wire import Command, Connection, Server, wait_until

FILLERS: dict[str, Command] = {
    "keys": ["SET", KEY, VALUE],
    "hash fields": ["HSET", "hash", KEY, VALUE],
    "sorted-set members": ["ZADD", "zset", "__rand_int__", KEY],
}
# name: (what each client sends, the field of INFO that counts them, what then reaches them all)
CROWDS: dict[str, tuple[Command, str | None, Command]] = {
    "blocked clients": (["BLPOP", "key", 0], "blocked_clients", ["RPUSH", "key"]),
    "subscribers": (["SUBSCRIBE", "key"], None, ["PUBLISH", "key", VALUE]),
    "watchers": (["WATCH", "key"], None, ["SET", "key", VALUE]),
}


def cost_of_filling(command: Command, count: int, server: Server) -> list[float]:
    cpu, resident = server.cpu_seconds(), server.resident()
    # ZADD draws two numbers, so it reaches every member only if there is an odd count of them.
    fill(server, command, count | 1)
    return [(server.cpu_seconds() - cpu) / count * 1e9, (server.resident() - resident) / count]


def cost_of_crowd(kind: str, count: int, server: Server) -> list[float]:
    """From connecting, through being served, to leaving."""
    (joining, counter, serving), cpu = CROWDS[kind], server.cpu_seconds()
    crowd = [Connection(server.port) for _ in range(count)]
    for client in crowd:
        client.send(*joining)
        if not counter:
            client.read()
    wait_until(lambda: not counter or int(server.call.info("clients")[counter]) == count)
    server.call(*serving, *[VALUE] * (count if counter else 0))
    server.call("PING")
    for client in crowd:
        client.close()
    wait_until(lambda: server.call.info("clients")["connected_clients"] == "1")
    return [(server.cpu_seconds() - cpu) / count * 1e6]


def scale(size: Size) -> Iterator[Row]:
    """At ten times the size"""
    for name, command in FILLERS.items():
        for count in (size.of(MILLION), size.of(10 * MILLION)):
            cpu, resident = one_at_a_time(functools.partial(cost_of_filling, command, count))
            yield Row(f"{count:,} {name}, time to add each", "ns", cpu)
            yield Row(f"{count:,} {name}, memory of each", "B", resident)
    for kind in CROWDS:
        for count in (size.of(1000), size.of(10_000)):
            (cpu,) = one_at_a_time(functools.partial(cost_of_crowd, kind, count), "--maxclients", count + 10)
            yield Row(f"{count:,} {kind}, time for each", "µs", cpu)
