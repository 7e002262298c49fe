"""Starts the processes of a test on loopback, and ends them with it."""

import contextlib
import os
import signal
import socket
import subprocess
from collections.abc import Callable
from pathlib import Path

from wire import ROOT, free_port, wait_until

RESPD = os.environ["RESPD"]
TOOLS = ROOT / "target/interop"
DEBIAN = TOOLS / "debian"
HOST = "127.0.0.1"
# A limit on hangs, never a measure of speed.
PATIENCE = 90


def eventually(condition: Callable[[], object]) -> None:
    assert wait_until(condition, PATIENCE), "gave up waiting"


def run(*words: object, stdin: str = "", **environment: str) -> str:
    """What a program printed. It must succeed."""
    done = subprocess.run(
        [str(word) for word in words],
        input=stdin,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=PATIENCE,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class Process:
    """A program in a process group of its own, so that its children end with it."""

    def __init__(self, words: list[str], folder: Path, port: int) -> None:
        self.words, self.folder, self.port = words, folder, port
        self.start()

    def start(self) -> None:
        with (self.folder / "output").open("ab") as output:
            self.child = subprocess.Popen(
                self.words,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def wait_for_port(self) -> None:
        eventually(lambda: self.child.poll() is not None or is_listening(self.port))
        assert self.child.poll() is None, self.output()

    def output(self) -> str:
        return (self.folder / "output").read_text(errors="replace")

    def kill(self) -> None:
        if self.child.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()


class Processes:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.started: list[Process] = []

    def start(self, *words: object, port: int = 0, config: str = "") -> Process:
        """Starts a program in a new folder, with a file named `config`, and waits for its port if any."""
        folder = self.folder / str(len(self.started))
        folder.mkdir()
        (folder / "config").write_text(config)
        process = Process([str(word) for word in words], folder, port)
        self.started.append(process)
        if port:
            process.wait_for_port()
        return process

    def respd(self, directives: str = "") -> Process:
        port = free_port()
        return self.start(
            RESPD, "./config", port=port, config=f'bind {HOST}\nport {port}\nsave ""\n{directives}\n'
        )

    def stop_all(self) -> None:
        for process in reversed(self.started):
            process.kill()
        for process in self.started:
            print(f"--- {' '.join(process.words)}\n{process.output()[-3000:]}")
