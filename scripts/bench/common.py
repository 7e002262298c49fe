"""What the benchmarks share: their results, and the load generator."""

from __future__ import annotations

import functools
import statistics
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from wire import ROOT, Command, Server

KEY, VALUE = "key:__rand_int__", "x" * 32
MILLION = 1_000_000
SERVERS = ("respd", "Redis", "Valkey")
# For what depends on the allocator: this build of Redis can defragment.
WITH_REDIS_8 = ("respd", "Redis 8.2", "Valkey")


@dataclass(frozen=True)
class Size:
    """How long and how large a run is."""

    divisor: int
    rounds: int
    seconds: float

    def of(self, count: int) -> int:
        return count // self.divisor


@dataclass(frozen=True)
class Row:
    """One measure of respd and each peer. `target` is the lead that we aim for."""

    name: str
    unit: str
    values: Sequence[float]
    target: float | None = None
    more_is_better: bool = False

    @property
    def lead(self) -> float:
        """How many times better than the best peer respd is."""
        ours, *peers = (max(value, 1e-9) for value in self.values)
        return ours / max(peers) if self.more_is_better else min(peers) / ours


@dataclass(frozen=True)
class Load:
    requests: int
    p999_millis: float
    worst_millis: float


@functools.cache
def generator() -> str:
    binary = ROOT / "target/load"
    subprocess.run(
        ["rustc", "-O", "--edition=2024", "-o", binary, ROOT / "scripts/bench/load.rs"], check=True
    )
    return str(binary)


def drive(server: Server, command: Command, **options: float) -> Load:
    """Runs load.rs on the second core."""
    settings = [f"{name}={value}" for name, value in {"port": server.port, **options}.items()]
    output = subprocess.check_output(["taskset", "-c", "1", generator(), *settings, "--", *map(str, command)])
    requests, p999, worst = map(int, output.split())
    return Load(requests, p999 / 1e6, worst / 1e6)


def fill(server: Server, command: Command, keys: int, **options: float) -> Load:
    """Sends the command once for each key."""
    return drive(server, command, **{"depth": 64, "keys": keys, "requests": keys, "in_order": 1, **options})


def is_saving(server: Server) -> bool:
    return server.call.info("persistence")["rdb_bgsave_in_progress"] == "1"


@contextmanager
def all_servers(*flags: object, cpu: int | None = 0) -> Iterator[list[Server]]:
    """respd and the peers, side by side on one core, or on any if `cpu` is None."""
    with ExitStack() as stack:
        yield [stack.enter_context(Server(name, *flags, cpu=cpu)) for name in SERVERS]


def median_by_turns(servers: Sequence[Server], size: Size, measure: Callable[[Server], float]) -> list[float]:
    """Each server's median. They take turns, because the machine's speed drifts within seconds."""
    rounds = [[measure(server) for server in servers] for _ in range(size.rounds)]
    return [statistics.median(samples) for samples in zip(*rounds, strict=True)]


def cpu_per_request(servers: Sequence[Server], size: Size, command: Command, **options: float) -> list[float]:
    """The median nanoseconds."""

    def turn(server: Server) -> float:
        before = server.cpu_seconds()
        load = drive(server, command, seconds=size.seconds, **options)
        return (server.cpu_seconds() - before) / load.requests * 1e9

    return median_by_turns(servers, size, turn)


def one_at_a_time(
    measure: Callable[[Server], Sequence[float]], *flags: object, names: Sequence[str] = SERVERS
) -> list[Sequence[float]]:
    """Gives each server the machine to itself. Returns, for each figure, every server's value."""
    figures = []
    for name in names:
        with Server(name, *flags) as server:
            figures.append(measure(server))
    return list(zip(*figures, strict=True))
