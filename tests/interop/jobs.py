"""The work that RQ's and Celery's workers import."""

import celery
import rq

app = celery.Celery("jobs")


def square(number):
    return number * number


def fail_at_first():
    job = rq.get_current_job()
    attempt = job.connection.incr(f"attempts:{job.id}")
    if attempt < 3:
        raise RuntimeError("not yet")
    return attempt


@app.task
def multiply(left, right):
    return left * right


@app.task
def total(numbers):
    return sum(numbers)


@app.task(bind=True)
def retry_twice(task):
    if task.request.retries < 2:
        raise task.retry(countdown=0.1)
    return task.request.retries
