"""Starts Redis-compatible servers on loopback, and talks RESP2 to them."""

from __future__ import annotations

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BINARIES = {
    "respd": Path(os.environ.get("RESPD", ROOT / "target/release/respd")).absolute(),
    "Redis": ROOT / "target/peers/redis-server",
    "Redis 8.2": ROOT / "target/peers/redis-8.2",
    "Valkey": ROOT / "target/peers/valkey-server",
}

Command = Sequence[object]


class ReplyError(Exception):
    """An error reply."""


def encode(*words: object) -> bytes:
    parts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(parts) + b"".join(b"$%d\r\n%s\r\n" % (len(part), part) for part in parts)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_until(condition: Callable[[], object], seconds: float = 300) -> bool:
    deadline = time.monotonic() + seconds
    while not (holds := bool(condition())) and time.monotonic() < deadline:
        time.sleep(0.005)
    return holds


class Connection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), 300)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.reader = self.socket.makefile("rb")

    def __call__(self, *words: object) -> Any:
        self.send(*words)
        return self.read()

    def send(self, *words: object) -> None:
        self.socket.sendall(encode(*words))

    def read(self) -> Any:
        line = self.reader.readline()
        kind, rest = line[:1], line[1:-2]
        if kind == b"":
            raise ConnectionError("closed by the server")
        if kind == b"-":
            raise ReplyError(rest.decode())
        if kind == b"+":
            return rest
        if kind == b":":
            return int(rest)
        if rest == b"-1":
            return None
        return (
            self.reader.read(int(rest) + 2)[:-2] if kind == b"$" else [self.read() for _ in range(int(rest))]
        )

    def pipeline(self, commands: Iterable[Command]) -> None:
        pending = iter(commands)
        while batch := [encode(*command) for _, command in zip(range(500), pending, strict=False)]:
            self.socket.sendall(b"".join(batch))
            for _ in batch:
                self.read()

    def info(self, section: str) -> dict[str, str]:
        return dict(line.split(":", 1) for line in self("INFO", section).decode().splitlines() if ":" in line)

    def close(self) -> None:
        self.reader.close()
        self.socket.close()


class Server:
    """A server process in a scratch folder; a context manager."""

    def __init__(self, name: str, *flags: object, cpu: int | None = None) -> None:
        self.name, self.port, self.folder = name, free_port(), Path(tempfile.mkdtemp())
        pinning = [] if cpu is None else ["taskset", "-c", cpu]
        words = [*pinning, BINARIES[name], "--port", self.port, "--bind", "127.0.0.1", "--save", "", *flags]
        self.command = [str(word) for word in words]
        self.start()

    def start(self) -> None:
        log = self.folder / "server.log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=output, stderr=output)
        if (
            not wait_until(lambda: self.process.poll() is not None or self._answers())
            or self.process.returncode
        ):
            self.kill()
            raise RuntimeError(f"{self.name} did not start: {log.read_text(errors='replace')[-500:]}")

    def _answers(self) -> bool:
        try:
            self.call = Connection(self.port)
            return bool(self.call("PING"))
        except (OSError, ReplyError):
            return False

    def cpu_seconds(self) -> float:
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9

    def resident(self) -> int:
        return int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * os.sysconf(
            "SC_PAGE_SIZE"
        )

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Server:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)
