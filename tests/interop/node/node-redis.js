import assert from "node:assert/strict";
import test from "node:test";
import { createClient, WatchError } from "redis";

async function connect(t, RESP) {
  const client = createClient({ RESP, socket: { host: "127.0.0.1", port: Number(process.env.RESPD_PORT) } });
  t.after(() => client.destroy());
  return client.connect();
}

for (const protocol of [2, 3]) {
  test(`data, RESP${protocol}`, async (t) => {
    const client = await connect(t, protocol);
    await client.flushAll();
    await Promise.all(Array.from({ length: 2000 }, (_, n) => client.set(`key:${n}`, n)));
    const keys = new Set();
    for await (const batch of client.scanIterator({ MATCH: "key:*" })) batch.forEach((key) => keys.add(key));
    assert.equal(keys.size, 2000);
    await client.hSet("hash", { a: 1, b: "two" });
    assert.deepEqual({ ...(await client.hGetAll("hash")) }, { a: "1", b: "two" });
    await client.zAdd("scores", { value: "a", score: 1.5 });
    assert.deepEqual(await client.zRangeWithScores("scores", 0, -1), [{ value: "a", score: 1.5 }]);
    assert.equal(await client.eval("return redis.call('GET', KEYS[1]) + 1", { keys: ["key:41"] }), 42);
    await assert.rejects(client.incr("hash"), /WRONGTYPE/);
  });

  test(`transactions, blocking and pub/sub, RESP${protocol}`, async (t) => {
    const [client, other] = [await connect(t, protocol), await connect(t, protocol)];
    assert.deepEqual(await client.multi().set("count", 1).incr("count").exec(), ["OK", 2]);
    await client.watch("count");
    await other.incr("count");
    await assert.rejects(client.multi().incr("count").exec(), WatchError);
    const popped = other.blPop("queue", 0);
    await client.rPush("queue", "job");
    assert.deepEqual(await popped, { key: "queue", element: "job" });
    const { promise: heard, resolve } = Promise.withResolvers();
    await other.subscribe(`news${protocol}`, resolve);
    assert.equal(await client.publish(`news${protocol}`, "hello"), 1);
    assert.equal(await heard, "hello");
  });
}
