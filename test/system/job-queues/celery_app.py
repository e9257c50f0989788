"""`python3 -m celery -A celery_app worker` works; `python3 celery_app.py FIRST END` enqueues. Both read REDIS_URL."""
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError

app = Celery("celery_app", broker=os.environ["REDIS_URL"])
app.conf.task_acks_late = True
# With late acknowledgement, a worker whose prefetch window has filled sleeps until its next timer before it fetches again.
app.conf.worker_prefetch_multiplier = 100


@app.task(name="note")
def note(number):
    os.write(1, b"done %d\n" % number)


def enqueue(number):
    while True:
        try:
            return note.delay(number)
        except (OperationalError, RedisError):
            time.sleep(0.1)


if __name__ == "__main__":
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(enqueue, range(int(sys.argv[1]), int(sys.argv[2]))))
