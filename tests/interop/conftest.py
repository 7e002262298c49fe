import signal

import pytest
import redis
from harness import HOST, PATIENCE, Processes

# So that fixtures still end their processes when the run itself is told to stop.
signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture
def processes(tmp_path):
    processes = Processes(tmp_path)
    yield processes
    processes.stop_all()


@pytest.fixture
def server(processes):
    return processes.respd()


@pytest.fixture(params=[2, 3], ids=["RESP2", "RESP3"])
def client(request, server):
    with redis.Redis(
        HOST, server.port, protocol=request.param, decode_responses=True, socket_timeout=PATIENCE
    ) as client:
        yield client
