"""Processor time per request."""

import functools
import itertools
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack

from common import KEY, MILLION, VALUE, Row, Size, all_servers, cpu_per_request, drive, fill, median_by_turns
from wire import Command, Server, wait_until

SET, GET = ["SET", KEY, VALUE], ["GET", KEY]
SCRIPT = "local n=redis.call('incr',KEYS[1]) if n==1 then redis.call('expire',KEYS[1],600) end return n"
# name: (depth, command, target), all on the same million strings
ON_STRINGS: dict[str, tuple[int, Command, float]] = {
    "get-p1": (1, GET, 1.2),
    "set-p1": (1, SET, 1.2),
    "get-p16": (16, GET, 2.2),
    "set-p16": (16, SET, 2.2),
    "get-p64": (64, GET, 3.0),
    "set-p64": (64, SET, 3.0),
    "mget10-p16": (16, ["MGET", *[KEY] * 10], 1.0),
}
# name: (depth, keys, the command that fills, the measured one if it differs)
ON_OWN_DATA: dict[str, tuple[int, int, Command, Command | None]] = {
    "setex-p16": (16, MILLION, [*SET, "EX", 600], None),
    "incr-p16": (16, MILLION, ["INCR", KEY], None),
    "lpush-p16": (16, 1, ["LPUSH", "list", VALUE], None),
    "hset-p16": (16, MILLION, ["HSET", "hash", KEY, VALUE], None),
    "sadd-p16": (16, MILLION, ["SADD", "set", KEY], None),
    "zadd-p16": (16, 200_000, ["ZADD", "zset", "__rand_int__", KEY], None),
    "xadd-p16": (16, 1, ["XADD", "stream", "*", "field", VALUE], None),
    "lrange100-p16": (16, 1000, ["LPUSH", "list", VALUE], ["LRANGE", "list", 0, 99]),
    "get100k-p1": (1, 100, ["SET", KEY, "x" * 100_000], GET),
    "eval-p16": (16, 100_000, ["EVAL", SCRIPT, 1, KEY], None),
}


def filled_cost(size: Size, depth: int, keys: int, filler: Command, command: Command) -> list[float]:
    with all_servers() as servers:
        for server in servers:
            fill(server, filler, keys, depth=depth)
        return cpu_per_request(servers, size, command, depth=depth, keys=keys)


def race(size: Size) -> Iterator[Row]:
    """Processor time per request"""
    with all_servers() as servers:
        for server in servers:
            fill(server, SET, MILLION)
        for name, (depth, command, target) in ON_STRINGS.items():
            yield Row(name, "ns", cpu_per_request(servers, size, command, depth=depth, keys=MILLION), target)
    for name, (depth, keys, filler, measured) in ON_OWN_DATA.items():
        target = 1.2 if name == "eval-p16" else 1.0
        yield Row(name, "ns", filled_cost(size, depth, keys, filler, measured or filler), target)


def features(size: Size) -> Iterator[Row]:
    """With the AOF, a replica or subscribers"""
    with all_servers("--appendonly", "yes", "--auto-aof-rewrite-percentage", 0) as servers:
        for server in servers:
            fill(server, SET, MILLION)
        yield Row(
            "set-p16, AOF everysec", "ns", cpu_per_request(servers, size, SET, depth=16, keys=MILLION), 1.8
        )
    with all_servers("--repl-diskless-sync-delay", 0) as servers, ExitStack() as stack:
        for server in servers:
            fill(server, SET, MILLION)
            replica = stack.enter_context(Server(server.name, "--replicaof", "127.0.0.1", server.port, cpu=1))
            wait_until(lambda: replica.call.info("replication")["master_link_status"] == "up")  # noqa: B023
        yield Row(
            "set-p16, one replica", "ns", cpu_per_request(servers, size, SET, depth=16, keys=MILLION), 1.8
        )
    with all_servers() as servers:
        costs = cpu_per_request(servers, size, ["PUBLISH", "channel", VALUE], depth=16, subscribers=50)
        yield Row("publish-p16, 50 subscribers", "ns", costs, 1.3)


def variety(size: Size) -> Iterator[Row]:
    """Other keys, values and commands"""
    for name, key, value_len in [("12", "__rand_int__", 8), ("200", KEY + "k" * 184, 32), ("16", KEY, 1000)]:
        writing: Command = ["SET", key, "x" * value_len]
        costs = filled_cost(size, 16, MILLION // 2, writing, ["GET", key, ";", *writing])
        yield Row(f"get and set-p16, {name} B keys, {value_len} B values", "ns", costs, 1.0)
    mix = f"""GET s:{KEY} ; SET s:{KEY} {VALUE} EX 600 ; INCR n:{KEY} ; HSET h:{KEY} field {VALUE}
        ; HGETALL h:{KEY} ; RPUSH l:{KEY} {VALUE} ; LPOP l:{KEY} ; ZADD z:{KEY} __rand_int__ member""".split()
    with all_servers() as servers:
        for server in servers:
            drive(server, mix, depth=16, keys=100_000, requests=2 * MILLION)
        yield Row(
            "a mix of 8 commands, p16", "ns", cpu_per_request(servers, size, mix, depth=16, keys=100_000), 1.0
        )


def newcomer(size: Size) -> Iterator[Row]:
    """Plain redis-benchmark"""

    def rate(server: Server, command: str, depth: int) -> float:
        count = size.of(100_000 if depth == 1 else 1_500_000)
        flags = f"-h 127.0.0.1 -p {server.port} -t {command} -P {depth} -n {count} --csv".split()
        return float(subprocess.check_output(["redis-benchmark", *flags], text=True).split('"')[-14]) / 1000

    with all_servers(cpu=None) as servers:
        for depth, command in itertools.product((1, 16), ("get", "set")):
            values = median_by_turns(servers, size, functools.partial(rate, command=command, depth=depth))
            yield Row(f"-t {command} -P {depth}", "k/s", values, more_is_better=True)
