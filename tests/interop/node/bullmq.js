import assert from "node:assert/strict";
import test from "node:test";
import { FlowProducer, Queue, QueueEvents, Worker } from "bullmq";

const connection = { host: "127.0.0.1", port: Number(process.env.RESPD_PORT) };

async function open(t, name) {
  const closing = (thing) => (t.after(() => thing.close()), thing);
  const queue = closing(new Queue(name, { connection }));
  const events = closing(new QueueEvents(name, { connection, lastEventId: "0" }));
  await events.waitUntilReady();
  return {
    queue,
    closing,
    work: (handler, concurrency = 1) => closing(new Worker(name, handler, { connection, concurrency })),
    results: (jobs) => Promise.all(jobs.map((job) => job.waitUntilFinished(events))),
  };
}

test("two workers do each job once", async (t) => {
  const { queue, work, results } = await open(t, "bulk");
  queue.setMaxListeners(0);
  const numbers = Array.from({ length: 500 }, (_, n) => n);
  let runs = 0;
  const square = async ({ data }) => (runs++, { square: data.n * data.n });
  work(square, 8);
  work(square, 8);
  const jobs = await queue.addBulk(numbers.map((n) => ({ name: "square", data: { n } })));
  assert.deepEqual(await results(jobs), numbers.map((n) => ({ square: n * n })));
  assert.equal(runs, 500);
  assert.equal(await queue.getCompletedCount(), 500);
});

test("delays", async (t) => {
  const { queue, work, results } = await open(t, "delays");
  work(async (job) => Date.now() - job.timestamp);
  const [waited] = await results([await queue.add("later", {}, { delay: 700 })]);
  assert.ok(waited >= 700, `ran after ${waited} ms`);
});

test("priorities", async (t) => {
  const { queue, work, results } = await open(t, "priorities");
  const jobs = await queue.addBulk([5, 1, 2000000, 3].map((priority) => ({ name: "job", opts: { priority } })));
  const order = [];
  work(async (job) => order.push(job.opts.priority));
  await results(jobs);
  assert.deepEqual(order, [1, 3, 5, 2000000]);
});

test("retries", async (t) => {
  const { queue, work, results } = await open(t, "retries");
  work(async (job) => {
    if (job.attemptsMade < 2) throw new Error("not yet");
    return job.attemptsMade;
  });
  const backoff = { type: "exponential", delay: 50 };
  assert.deepEqual(await results([await queue.add("patient", {}, { attempts: 3, backoff })]), [2]);
  await assert.rejects(results([await queue.add("hasty", {}, { attempts: 2, backoff })]), /not yet/);
  assert.equal(await queue.getFailedCount(), 1);
});

test("flows", async (t) => {
  const { closing, work, results } = await open(t, "flows");
  work(async (job) => Object.values(await job.getChildrenValues()).reduce((sum, n) => sum + n, job.data.n));
  const node = (n, ...children) => ({ name: "sum", queueName: "flows", data: { n }, children });
  const flow = await closing(new FlowProducer({ connection })).add(node(1, node(20, node(300)), node(4000)));
  assert.deepEqual(await results([flow.job]), [4321]);
});
