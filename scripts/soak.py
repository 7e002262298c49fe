"""Mixed and badly behaved load on a primary with a replica, and then a search for what it left behind.

Usage: soak.py [SECONDS]. The default is ten minutes. RESPD may name another binary.
"""

from __future__ import annotations

import contextlib
import random
import socket
import struct
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from wire import Command, Connection, ReplyError, Server, encode, wait_until

FLAGS = ["--enable-debug-command", "local", "--repl-diskless-sync-delay", 0, "--appendonly", "yes"]
KEYS = 200
BIG = b"x" * 100_000
# What a server remembers on purpose, and so must be told to forget.
FORGET: list[Command] = [
    ("SCRIPT", "FLUSH"),
    ("SLOWLOG", "RESET"),
    ("CONFIG", "RESETSTAT"),
    ("CONFIG", "SET", "repl-backlog-size", "16kb"),
]
# Two blocks of the backlog, the helper threads, and lists that keep the capacity they once needed.
ALLOCATED_SLACK = 128 << 10
# The few blocks still in use are spread over the heap, and each keeps a huge page of 2 MB.
RESIDENT_SLACK = 32 << 20


def mixed_commands() -> list[Command]:
    """A few commands of every type, on a bounded amount of data."""
    n, member, millis = random.randrange(KEYS), random.randrange(300), random.randrange(1, 5000)
    value = random.randbytes(random.choice([1, 10, 100, 100, 5000]))
    groups: list[list[Command]] = [
        [("SET", f"s{n}", value, "PX", millis), ("GET", f"s{n}"), ("INCR", "counter")],
        [("RPUSH", f"l{n % 9}", value), ("LTRIM", f"l{n % 9}", -200, -1), ("LPUSH", "queue", n)],
        [("HSET", f"h{n % 9}", member, value), ("HPEXPIRE", f"h{n % 9}", millis, "FIELDS", 1, n)],
        [("SADD", f"t{n % 9}", member, n), ("SPOP", f"t{n % 9}"), ("PFADD", "visitors", value)],
        [("ZINCRBY", f"z{n % 9}", 0.1, member), ("ZUNIONSTORE", "z", 2, "z0", f"z{n % 9}")],
        [("XADD", "x", "MAXLEN", "~", 500, "*", "f", value), ("LTRIM", "queue", 0, 3)],
        [("MULTI",), ("SETBIT", "bits", member, n % 2), ("UNLINK", f"s{n}"), ("EXEC",)],
        [("EVAL", "return redis.call('INCRBYFLOAT', KEYS[1], 0.1)", 1, f"f{n}")],
        [("PUBLISH", "news", BIG if n < 20 else value)],
    ]
    return random.choice(groups)


def works(primary: Server) -> None:
    with contextlib.closing(Connection(primary.port)) as client:
        client.pipeline(command for _ in range(20) for command in mixed_commands())


def stalls(primary: Server) -> None:
    with contextlib.closing(Connection(primary.port)) as client:
        request = encode("SET", "slow", BIG)
        cut = random.randrange(len(request))
        client.socket.sendall(request[:cut])
        time.sleep(random.uniform(0, 3))
        client.socket.sendall(request[cut:])
        expect(client.read() == b"OK", "a stalled request was not answered")


def half_closes(primary: Server) -> None:
    with contextlib.closing(Connection(primary.port)) as client:
        client.socket.sendall(encode("GET", "big") * 20)
        client.socket.shutdown(socket.SHUT_WR)
        expect(all(client.read() == BIG for _ in range(20)), "a half-closed client lost replies")
        expect(client.reader.read() == b"", "a half-closed client got too much")


def vanishes(primary: Server) -> None:
    """Enters some state, and leaves in mid-request: by a close, or by a reset."""
    states: list[list[Command]] = [
        [],
        [("WATCH", "counter"), ("MULTI",), ("SET", "never", BIG)],
        [("BLPOP", "queue", "empty", 0)],
        [("XREAD", "BLOCK", 0, "STREAMS", "x", "$")],
        [("WAIT", 2, 0)],
        [("HELLO", 3), ("CLIENT", "TRACKING", "ON", "BCAST")],
        [("PSUBSCRIBE", f"n*{random.random()}")],
    ]
    with contextlib.closing(Connection(primary.port)) as client:
        last = encode("SET", "never", BIG)
        client.socket.sendall(b"".join(encode(*command) for command in random.choice(states)))
        client.socket.sendall(last[: random.randrange(len(last) - 1)])
        time.sleep(random.uniform(0, 0.1))
        client.socket.setsockopt(
            socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", random.randrange(2), 0)
        )


def never_reads(primary: Server) -> None:
    requests = [encode("GET", "big") * 300, encode("SUBSCRIBE", "news"), encode("MONITOR"), encode("SYNC")]
    with contextlib.closing(Connection(primary.port)) as client:
        client.socket.sendall(random.choice(requests))
        time.sleep(random.uniform(0, 10))


def operates(primary: Server) -> None:
    """Saves, rewrites the AOF, or makes the replica sync again: in part, or in full by either route."""
    method = ("CONFIG", "SET", "bgsave-default-method", random.choice(["forkless", "fork"]))
    drop_replicas = ("CLIENT", "KILL", "TYPE", "replica")
    route = ("CONFIG", "SET", "repl-diskless-sync", random.choice(["yes", "no"]))
    chores: list[list[Command]] = [
        [("BGSAVE", "SCHEDULE")],
        [("BGREWRITEAOF",)],
        [drop_replicas],
        [route, ("DEBUG", "CHANGE-REPL-ID"), drop_replicas],
    ]
    with contextlib.closing(Connection(primary.port)) as client:
        try:
            client.pipeline([method, *random.choice(chores)])
        except ReplyError as error:
            expect("already in progress" in str(error), str(error))


# Each runs in a thread of its own, and rests for this many seconds between its rounds.
ROLES: list[tuple[Callable[[Server], None], float]] = [
    (works, 0.1),
    (works, 0.1),
    (stalls, 0.1),
    (half_closes, 1),
    (vanishes, 0.1),
    (never_reads, 0.1),
    (never_reads, 0.1),
    (operates, 5),
]


def expect(holds: bool, fault: str) -> None:
    if not holds:
        raise SystemExit(f"FAILED: {fault}")


def apply_load(primary: Server, seconds: float) -> Counter[str]:
    deadline = time.monotonic() + seconds
    rounds: Counter[str] = Counter()

    def play(role: Callable[[Server], None], rest: float) -> None:
        nonlocal deadline
        try:
            while time.monotonic() < deadline:
                role(primary)
                rounds[role.__name__] += 1
                time.sleep(rest)
        finally:
            deadline = 0

    with ThreadPoolExecutor(len(ROLES)) as pool:
        for player in [pool.submit(play, *role) for role in ROLES]:
            player.result()
    return rounds


def settle(primary: Server, replica: Server) -> None:
    def is_idle(server: Server) -> bool:
        jobs = ["rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled"]
        return all(server.call.info("persistence")[job] == "0" for job in jobs)

    def is_settled() -> bool:
        theirs, ours = replica.call.info("replication"), primary.call.info("replication")
        is_level = all(theirs[field] == ours[field] for field in ["master_replid", "master_repl_offset"])
        return theirs["master_link_status"] == "up" and is_level and is_idle(primary) and is_idle(replica)

    expect(wait_until(is_settled, 60), "the replica did not catch up")


def footprint(server: Server) -> tuple[int, int, int]:
    """The descriptors, the bytes allocated and the bytes resident."""
    descriptors = len(list(Path(f"/proc/{server.process.pid}/fd").iterdir()))
    return descriptors, int(server.call.info("memory")["used_memory"]), server.resident()


def check_footprint(role: str, server: Server, base: tuple[int, int, int]) -> None:
    server.call.pipeline(FORGET)

    def is_back() -> bool:
        time.sleep(0.5)  # Spare buffers go only while no commands come.
        descriptors, allocated, resident = (
            now - then for now, then in zip(footprint(server), base, strict=True)
        )
        return descriptors == 0 and allocated < ALLOCATED_SLACK and resident < RESIDENT_SLACK

    has_returned = wait_until(is_back, 30)
    print(f"{role}: descriptors, allocated, resident: {base} before, {footprint(server)} after")
    expect(has_returned, f"the {role} is not back at its base")


def check_data(primary: Server, replica: Server) -> None:
    # Every key and field with an expiry is gone by then.
    time.sleep(6)
    settle(primary, replica)
    digest = primary.call("DEBUG", "DIGEST")
    expect(replica.call("DEBUG", "DIGEST") == digest, "the replica differs from the primary")
    expect(primary.call("EXISTS", "never") == 0, "an unfinished request was run")
    primary.call("DEBUG", "LOADAOF")
    expect(primary.call("DEBUG", "DIGEST") == digest, "the AOF differs from the data")
    print(f"The primary, its AOF and the replica agree on {primary.call('DBSIZE')} keys")


def main() -> None:
    seconds = float(sys.argv[1]) if sys.argv[1:] else 600
    with (
        Server("respd", *FLAGS) as primary,
        Server("respd", *FLAGS, "--replicaof", "127.0.0.1", primary.port) as replica,
    ):
        settle(primary, replica)
        bases = footprint(primary), footprint(replica)
        primary.call("SET", "big", BIG)
        print("Rounds:", dict(apply_load(primary, seconds)))
        stats = primary.call.info("everything")
        shown = [
            "total_commands_processed",
            "rdb_saves",
            "aof_rewrites",
            "total_forks",
            "sync_full",
            "sync_partial_ok",
            "used_memory_peak",
        ]
        print("Primary:", {field: int(stats[field]) for field in shown})
        check_data(primary, replica)
        primary.call("FLUSHALL")
        settle(primary, replica)
        check_footprint("primary", primary, bases[0])
        check_footprint("replica", replica, bases[1])
    print("Passed")


if __name__ == "__main__":
    main()
