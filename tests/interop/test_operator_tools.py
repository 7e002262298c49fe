import re

import pytest
import redis
from harness import DEBIAN, HOST, RESPD, eventually, run
from wire import free_port


@pytest.fixture
def cli(processes):
    """The command line of redis-cli, for a server with one big key and one hot key."""
    server = processes.respd("maxmemory-policy allkeys-lfu")
    with redis.Redis(HOST, server.port).pipeline() as pipeline:
        pipeline.mset({f"key:{n}": n for n in range(1000)})
        pipeline.rpush("big", *range(5000))
        for _ in range(2000):
            pipeline.get("key:7")
        pipeline.execute()
    return ["redis-cli", "-h", HOST, "-p", server.port]


def test_bigkeys(cli):
    assert re.search(r"Biggest +list found \W+big\W+ has 5000 items", run(*cli, "--bigkeys"))


def test_memkeys(cli):
    found = re.search(r"Biggest +list found \W+big\W+ has (\d+) bytes", run(*cli, "--memkeys"))
    assert 10_000 < int(found[1]) < 100_000


def test_hotkeys(cli):
    assert (
        re.search(r'hot key found with counter: \d+\s+keyname: "?([\w:]+)', run(*cli, "--hotkeys"))[1]
        == "key:7"
    )


def test_scan(cli):
    assert set(run(*cli, "--scan", "--pattern", "key:*").split()) == {f"key:{n}" for n in range(1000)}


def test_stat(processes, cli):
    stat = processes.start("stdbuf", "-oL", *cli, "--stat", "-i", 0.01)
    eventually(
        lambda: re.search(r"^1001 +[\d.]+[KM] +\d+ +0 +\d+ \(\+\d+\) +\d+", stat.output(), re.MULTILINE)
    )


def test_debians_configuration(processes, tmp_path):
    stock, port = DEBIAN / "etc/redis/redis.conf", free_port()
    paths = ["--dir", tmp_path, "--logfile", tmp_path / "log", "--pidfile", tmp_path / "pid"]
    run(RESPD, "--check-config", stock)
    server = processes.start(RESPD, stock, *paths, "--port", port, "--daemonize", "no", port=port)
    client = redis.Redis(HOST, port)
    client.set("key", "value")
    assert int((tmp_path / "pid").read_text()) == server.child.pid
    server.child.terminate()
    assert server.child.wait() == 0
    server.start()
    server.wait_for_port()
    assert client.get("key") == b"value"
