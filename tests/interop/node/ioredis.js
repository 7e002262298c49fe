import assert from "node:assert/strict";
import { once } from "node:events";
import test from "node:test";
import Redis from "ioredis";

function connect(t) {
  const client = new Redis(Number(process.env.RESPD_PORT), "127.0.0.1");
  t.after(() => client.disconnect());
  return client;
}

test("pipelines, transactions and binary values", async (t) => {
  const client = connect(t);
  const replies = await client.pipeline(Array.from({ length: 2000 }, () => ["incr", "count"])).exec();
  assert.deepEqual(replies.at(-1), [null, 2000]);
  const [first, second] = await client.multi().incr("count").lpush("count", "x").exec();
  assert.deepEqual(first, [null, 2001]);
  assert.match(second[0].message, /^WRONGTYPE/);
  const bytes = Buffer.from(Array.from({ length: 1 << 20 }, (_, n) => n % 251));
  await client.set("bytes", bytes);
  assert.ok(bytes.equals(await client.getBuffer("bytes")));
});

test("a defined command survives SCRIPT FLUSH", async (t) => {
  const client = connect(t);
  client.defineCommand("add", { numberOfKeys: 1, lua: "return redis.call('INCRBY', KEYS[1], ARGV[1])" });
  assert.equal(await client.add("sum", 2), 2);
  await client.script("FLUSH");
  assert.equal(await client.add("sum", 3), 5);
});

test("a killed subscriber subscribes again", async (t) => {
  const [client, subscriber] = [connect(t), connect(t)];
  await subscriber.subscribe("news");
  const heard = once(subscriber, "message");
  assert.equal(await client.client("KILL", "TYPE", "pubsub"), 1);
  while ((await client.publish("news", "hello")) === 0);
  assert.deepEqual(await heard, ["news", "hello"]);
});

test("MONITOR", async (t) => {
  const client = connect(t);
  await client.ping();
  const monitor = await client.monitor();
  t.after(() => monitor.disconnect());
  const seen = once(monitor, "monitor");
  await client.set("key", "two words");
  assert.deepEqual((await seen)[1], ["set", "key", "two words"]);
});
