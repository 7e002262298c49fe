from datetime import timedelta

import celery
import jobs
import pytest
import redis
import rq
from harness import HOST, PATIENCE, TOOLS, eventually


def test_rq(processes, server):
    queue = rq.Queue(connection=redis.Redis(HOST, server.port))
    squares = [queue.enqueue(jobs.square, number) for number in range(20)]
    dependent = queue.enqueue(jobs.square, 100, depends_on=squares)
    delayed = queue.enqueue_in(timedelta(seconds=1), jobs.square, 7)
    retried = queue.enqueue(jobs.fail_at_first, retry=rq.Retry(max=2))
    broken = queue.enqueue(jobs.square, "text")
    url = f"redis://{HOST}:{server.port}"
    processes.start(TOOLS / "venv/bin/rq", "worker", "--url", url, "--with-scheduler")

    eventually(lambda: queue.finished_job_registry.count == 23 and queue.failed_job_registry.count == 1)
    assert [job.return_value() for job in squares] == [number * number for number in range(20)]
    assert [job.return_value() for job in (dependent, delayed, retried)] == [10000, 49, 3]
    assert "TypeError" in broken.latest_result().exc_string


def test_celery(processes, server):
    url = f"redis://{HOST}:{server.port}"
    jobs.app.conf.update(broker_url=url, result_backend=url)
    options = ["--app", "jobs", "--broker", url, "--result-backend", url]
    processes.start(TOOLS / "venv/bin/celery", *options, "worker", "--concurrency", 2)

    products = celery.group(jobs.multiply.s(number, 2) for number in range(100))
    assert celery.chord(products)(jobs.total.s()).get(PATIENCE) == 9900
    assert (jobs.multiply.s(2, 3) | jobs.multiply.s(7))().get(PATIENCE) == 42
    assert jobs.multiply.apply_async((3, 3), countdown=0.5, priority=6).get(PATIENCE) == 9
    assert jobs.retry_twice.delay().get(PATIENCE) == 2
    with pytest.raises(TypeError):
        jobs.multiply.delay("a", "b").get(PATIENCE)
    assert len(jobs.app.control.ping(timeout=PATIENCE, limit=1)) == 1
