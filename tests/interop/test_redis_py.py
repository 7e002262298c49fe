from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from harness import HOST, PATIENCE, eventually
from redis.cache import CacheConfig
from redis.exceptions import LockNotOwnedError


def test_every_type(client):
    assert client.set("text", "héllo", ex=1000)
    assert client.get("text") == "héllo" and 900 < client.ttl("text") <= 1000
    client.rpush("list", *range(1000))
    assert client.lrange("list", -2, -1) == ["998", "999"]
    client.hset("hash", mapping={"a": 1, "b": 2})
    assert client.hexpire("hash", 1000, "a", "missing") == [1, -2]
    assert client.hgetall("hash") == {"a": "1", "b": "2"}
    client.sadd("set", *range(1000))
    assert {int(member) for member in client.sscan_iter("set")} == set(range(1000))
    client.zadd("scores", {"a": 1.5, "b": float("inf")})
    assert dict(client.zrange("scores", 0, -1, withscores=True)) == {"a": 1.5, "b": float("inf")}
    client.geoadd("places", (2.35, 48.86, "Paris", -0.13, 51.51, "London"))
    assert client.geosearch("places", longitude=2, latitude=49, radius=100, unit="km") == ["Paris"]
    with pytest.raises(redis.ResponseError, match="wrong kind of value"):
        client.incr("list")


def test_consumer_groups(client):
    ids = [client.xadd("events", {"n": n}) for n in range(5)]
    client.xgroup_create("events", "group", "0")
    client.xreadgroup("group", "first", {"events": ">"}, count=3)
    assert client.xack("events", "group", ids[0]) == 1
    claimed = client.xautoclaim("events", "group", "second", 0)[1]
    assert [tuple(entry) for entry in claimed] == [(ids[1], {"n": "1"}), (ids[2], {"n": "2"})]
    assert client.xinfo_groups("events")[0]["lag"] == 2


def test_watch_keeps_concurrent_updates(client):
    def increment(pipeline):
        count = int(pipeline.get("count") or 0)
        pipeline.multi()
        pipeline.set("count", count + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: client.transaction(increment, "count"), range(200)))
    assert client.get("count") == "200"


def test_lock_excludes_others(client):
    def increment(_):
        with client.lock("lock", timeout=PATIENCE, sleep=0.001):
            client.set("count", int(client.get("count") or 0) + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(increment, range(200)))
    assert client.get("count") == "200"


def test_lock_is_extended_and_released_only_by_its_owner(client):
    lock = client.lock("lock", timeout=100)
    assert lock.acquire() and lock.extend(1000)
    assert client.ttl("lock") > 1000
    client.set("lock", "someone else")
    with pytest.raises(LockNotOwnedError):
        lock.release()


def test_a_script_is_loaded_again_after_a_flush(client):
    add = client.register_script("return redis.call('INCRBY', KEYS[1], ARGV[1])")
    assert add(["sum"], [2]) == 2
    client.script_flush()
    assert add(["sum"], [3]) == 5


def test_pubsub(client):
    with client.pubsub() as subscriber:
        subscriber.psubscribe("news.*")
        assert subscriber.get_message(timeout=PATIENCE)["type"] == "psubscribe"
        assert client.publish("news.today", "hello") == 1
        message = subscriber.get_message(timeout=PATIENCE)
        assert (message["channel"], message["data"]) == ("news.today", "hello")


def test_introspection_parses(client):
    client.config_set("slowlog-log-slower-than", 0)
    client.set("key", "value")
    assert client.info()["db0"]["keys"] == 1
    assert any(entry["command"] in ("SET key value", b"SET key value") for entry in client.slowlog_get())
    assert client.client_info()["lib-name"].startswith("redis-py")
    assert client.command()["get"]["arity"] == 2
    assert client.memory_stats()["keys.count"] == 1
    assert client.acl_getuser("default")["enabled"]


def test_client_side_cache(server):
    writer = redis.Redis(HOST, server.port)
    reader = redis.Redis(HOST, server.port, protocol=3, cache_config=CacheConfig())
    writer.set("key", "old")
    assert [reader.get("key") for _ in range(10)] == [b"old"] * 10
    assert writer.info("commandstats")["cmdstat_get"]["calls"] == 1
    writer.set("key", "new")
    eventually(lambda: reader.get("key") == b"new")
