import pytest
from harness import TOOLS, run


@pytest.mark.parametrize("library", ["node-redis", "ioredis", "bullmq"])
def test_library(server, library):
    (node,) = TOOLS.glob("node/node_modules/node-linux-*/bin/node")
    report = run(node, "--test-reporter=tap", TOOLS / f"node/{library}.js", RESPD_PORT=str(server.port))
    assert "\nok 1 " in report and "# fail 0" in report and "# skipped 0" in report, report
