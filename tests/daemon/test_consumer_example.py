import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "consumer.py"


def test_the_consumer_tells_estimates_from_readings(embedded, connect, launch):
    launch(embedded.url, "--topic", "s", "--lookahead", "1")
    arguments = [sys.executable, EXAMPLE, "127.0.0.1", str(embedded.port)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as consumer:
        try:
            assert consumer.stdout.readline() == "listening\n"
            payloads = [*({"seq": seq, "v": seq} for seq in (0, 1, 3)), b"\xff"]
            connect(embedded).publish_all("s", payloads)
            kinds = [consumer.stdout.readline().split()[1] for _ in range(5)]
        finally:
            consumer.kill()
    assert kinds == ["reading", "reading", "estimate", "reading", "other"]
