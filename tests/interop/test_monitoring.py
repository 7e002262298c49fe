import urllib.request

import pytest
import redis
from harness import DEBIAN, HOST, eventually, run
from wire import free_port


def scrape(port):
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with without_proxy.open(f"http://{HOST}:{port}/metrics") as response:
        return response.read().decode()


def samples(text):
    return dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))


def names(text):
    return {sample.split("{")[0] for sample in samples(text)}


@pytest.fixture(params=["primary", "replica"])
def watched(request, processes):
    """The port and the metrics port of a server that has something to say in every section."""
    metrics = {"primary": free_port(), "replica": free_port()}
    common = "appendonly yes\nrepl-diskless-sync-delay 0\nslowlog-log-slower-than 0\nmetrics-port"
    primary = processes.respd(f"{common} {metrics['primary']}")
    replica = processes.respd(f"{common} {metrics['replica']}\nreplicaof {HOST} {primary.port}")
    writer = redis.Redis(HOST, primary.port)
    writer.set("text", 7, ex=1000)
    writer.xadd("events", {"n": 1})
    writer.xgroup_create("events", "group", "0")
    writer.xreadgroup("group", "consumer", {"events": ">"})
    eventually(lambda: writer.wait(1, 100) == 1)
    port = {"primary": primary, "replica": replica}[request.param].port
    with pytest.raises(redis.ResponseError):
        redis.Redis(HOST, port).llen("text")
    return port, metrics[request.param]


@pytest.fixture
def exporter(processes, watched):
    port = free_port()
    return processes.start(
        DEBIAN / "usr/bin/prometheus-redis-exporter",
        f"--redis.addr={HOST}:{watched[0]}",
        f"--web.listen-address={HOST}:{port}",
        "--check-keys=db0=text",
        "--check-streams=db0=events",
        "--export-client-list",
        "--include-config-metrics",
        port=port,
    )


def test_the_exporter_scrapes_without_errors(exporter):
    scraped = samples(scrape(exporter.port))
    assert scraped["redis_up"] == "1"
    assert scraped['redis_exporter_last_scrape_error{err=""}'] == "0"
    assert scraped['redis_db_keys{db="db0"}'] == "2"
    assert scraped['redis_key_value{db="db0",key="text"}'] == "7"
    assert scraped['redis_stream_group_messages_pending{db="db0",group="group",stream="events"}'] == "1"
    assert "level=error" not in exporter.output()


def test_our_metrics_have_the_exporters_names(exporter, watched):
    ours = names(scrape(watched[1]))
    assert len(ours) > 50
    assert ours - names(scrape(exporter.port)) == set()


def test_promtool_accepts_our_metrics(watched):
    assert run(DEBIAN / "usr/bin/promtool", "check", "metrics", stdin=scrape(watched[1])) == ""
