from pathlib import Path

import click

from streamfill.errors import StreamfillError

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".html")


def _times(context: click.Context, parameter: click.Parameter, text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        raise click.BadParameter("expected whole numbers with commas between, as in 0,3") from None


def _picture(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in _PICTURES:
        raise click.BadParameter(f"expected a name that ends in one of {', '.join(_PICTURES)}")
    return path


@click.command("kernel", context_settings={"show_default": True})
@click.option("--missing", default="0", callback=_times, metavar="T,T...", help="The lost times.")
@click.option("--n", type=click.IntRange(2), default=15, help="The top 1/N of the band is empty.")
@click.option("--half-length", type=click.IntRange(1, 10**5), default=32, help="Taps each side.")
@click.option("--corrected", is_flag=True, help="The kernel that streamfill uses, not the paper's.")
@click.option(
    "--plot",
    type=click.Path(path_type=Path),
    callback=_picture,
    metavar="FILE",
    help=f"Also draw the taps and the frequency response: {', '.join(_PICTURES)}.",
)
def command(
    missing: tuple[int, ...], n: int, half_length: int, corrected: bool, plot: Path | None
) -> None:
    """Print a recovery kernel's taps and its noise gain."""
    import numpy as np

    from streamfill.kernels import dokuchaev

    try:
        taps = dokuchaev(missing=missing, n=n, half_length=half_length, corrected=corrected)
    except ValueError as error:
        raise StreamfillError(str(error)) from None
    if plot:
        from streamfill.files.evaluation import kernel_plot

        kernel_plot.save(plot, taps, missing, n, corrected=corrected)
    lines = [f"{t:>6} {tap!r:>24}" for t, tap in enumerate(taps.tolist(), -half_length)]
    click.echo("\n".join([f"#{'t':>5} {'h(t)':>24}", *lines]))
    click.echo(f"# noise gain {np.linalg.norm(taps):.6g}; gain at zero frequency {taps.sum():.6g}")
