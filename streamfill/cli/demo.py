from importlib.util import find_spec

import click

from streamfill.errors import StreamfillError
from streamfill.settings import values
from streamfill.settings.model import DEFAULT_HTTP


@click.command("demo")
@click.option(
    "--duration",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Stop this long after the sensors start.  [default: at Ctrl-C]",
)
@click.option("--http", type=values.listen_address, metavar="HOST:PORT|off", help="Status page.")
def command(duration: float | None, http: str | None) -> None:
    """Watch simulated lossy sensors being repaired, on an embedded broker."""
    if not find_spec("iotcore"):
        raise StreamfillError(
            "the demo needs its embedded broker: in the project's folder, run pip install '.[demo]'"
        )
    from streamfill.demo import show

    show.run(duration, http or show.free_address(DEFAULT_HTTP))
