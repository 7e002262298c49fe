import itertools

import redis
from harness import DEBIAN, HOST, eventually
from redis.sentinel import Sentinel
from wire import ROOT, free_port


def start_sentinel(processes, primary):
    port = free_port()
    config = f"""
        bind {HOST}
        port {port}
        sentinel monitor main {HOST} {primary.port} 2
        sentinel down-after-milliseconds main 2000
        sentinel failover-timeout main 5000
    """
    return processes.start(ROOT / "target/peers/redis-sentinel", "./config", port=port, config=config)


def knows_everyone(sentinel):
    state = sentinel.sentinel_master("main")
    replicas = sentinel.sentinel_slaves("main")
    return (
        state["num-other-sentinels"] == 2
        and [replica["master-link-status"] for replica in replicas] == ["ok"] * 2
    )


def test_sentinels_fail_a_killed_primary_over(processes):
    primary = processes.respd()
    replicas = [processes.respd(f"replicaof {HOST} {primary.port}") for _ in range(2)]
    eventually(lambda: redis.Redis(HOST, primary.port).wait(2, 100) == 2)
    addresses = [(HOST, start_sentinel(processes, primary).port) for _ in range(3)]
    sentinels = Sentinel(addresses, socket_timeout=5)
    eventually(lambda: all(knows_everyone(sentinel) for sentinel in sentinels.sentinels))
    client, numbers, confirmed = sentinels.master_for("main"), itertools.count(), set()

    def write(copies):
        number = next(numbers)
        try:
            if (
                client.pipeline(transaction=False).sadd("writes", number).wait(copies, 1000).execute()[1]
                >= copies
            ):
                confirmed.add(b"%d" % number)
        except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError):
            pass
        return len(confirmed)

    eventually(lambda: write(copies=2) >= 200)
    primary.kill()
    eventually(lambda: write(copies=1) >= 400)
    new_port = sentinels.discover_master("main")[1]
    (promoted,) = [replica for replica in replicas if replica.port == new_port]
    assert confirmed <= set(client.smembers("writes"))
    eventually(lambda: "replicaof" not in (promoted.folder / "config").read_text())

    primary.start()
    primary.wait_for_port()
    eventually(lambda: write(copies=2) >= 410)
    rejoined = redis.Redis(HOST, primary.port)
    assert rejoined.info("replication")["master_port"] == new_port
    assert confirmed <= set(rejoined.smembers("writes"))


def test_twemproxy_spreads_keys_over_three_servers(processes):
    shards, port = [processes.respd() for _ in range(3)], free_port()
    servers = "".join(f"    - {HOST}:{shard.port}:1 shard{n}\n" for n, shard in enumerate(shards))
    config = f"pool:\n  listen: {HOST}:{port}\n  redis: true\n  hash: murmur\n  servers:\n{servers}"
    options = ["--output", "output", "--stats-addr", HOST, "--stats-port", free_port()]
    processes.start(DEBIAN / "usr/sbin/nutcracker", "-c", "config", *options, port=port, config=config)
    # twemproxy knows neither HELLO nor CLIENT SETINFO.
    proxy = redis.Redis(HOST, port, protocol=2, driver_info=None)
    data = {f"key:{n}": b"%d" % n for n in range(3000)}

    assert proxy.mset(data)
    assert proxy.mget(list(data)) == list(data.values())
    sizes = [redis.Redis(HOST, shard.port).dbsize() for shard in shards]
    assert sum(sizes) == 3000 and min(sizes) > 500
    assert proxy.eval("return redis.call('INCR', KEYS[1])", 1, "key:41") == 42
    assert proxy.delete(*data) == 3000
