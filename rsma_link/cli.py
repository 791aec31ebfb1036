"""The `rsma-link` command. Heavy libraries are imported inside the commands, so `--help` is quick."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from rsma_link import __version__
from rsma_link.errors import InputError
from rsma_link.precoding.methods import METHODS

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rsma-link {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Simulate rate-splitting multiple access with real 5G NR bits."""


@app.command()
def run(
    scenario: Annotated[Path, typer.Argument(help="A scenario file (TOML).")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Output folder. By default a new one, results/<scenario>."),
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Change a key, as in system.snr_db=[10,20]. Repeatable."
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Worker processes. By default one for each core.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a scenario, print its table, and save the figures and a plot."""
    from rsma_link.study import folder
    from rsma_link.study.scenario import Scenario
    from rsma_link.study.toml import parse_assignment

    study = Scenario.load(scenario, **dict(map(parse_assignment, changes or [])))
    if out is None:
        out = Path("results", scenario.stem)
        out = out if overwrite else folder.unused(out)
    folder.prepare(out, overwrite)

    from rsma_link.study import runner

    results = runner.run(study, workers=workers)
    print(results)
    out = out if overwrite else folder.unused(out)  # another run may have filled it meanwhile
    results.save(out, overwrite=overwrite)
    print(f"\nSaved {', '.join(folder.FILES)} in {out}", file=sys.stderr)


@app.command()
def solve(
    channel_file: Annotated[Path, typer.Argument(help="The transmitter's estimates: .mat, .npy or .npz.")],
    snr_db: Annotated[list[float], typer.Option(metavar="X", help="Transmit power over noise. Repeatable.")],
    axes: Annotated[str | None, typer.Option(help="The array's axes, such as antenna,user,slot.")] = None,
    variable: Annotated[str | None, typer.Option(help="The array's name, if the file has several.")] = None,
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="User k receives h_k^H x, not h[k] @ x.")
    ] = False,
    normalize: Annotated[bool | None, typer.Option(help="Scale the file to unit mean gain.")] = None,
    error_var: Annotated[float, typer.Option(help="CSIT error variance per antenna.")] = 0.0,
    scheme: Annotated[str, typer.Option(help="rsma or sdma.")] = "rsma",
    method: Annotated[str, typer.Option(help=f"{', '.join(METHODS)}.")] = "egfp",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the solution to a .npz or .mat file.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the max-min precoders and rates for a file of channels."""
    from rsma_link.channel.models import recorded
    from rsma_link.channel.settings import ChannelSettings
    from rsma_link.study import solutions

    keys = {"variable": variable, "axes": axes, "conjugate": conjugate, "normalize": normalize}
    h = recorded(ChannelSettings.model_validate({"path": str(channel_file), **keys}), None, None).h
    if out:
        solutions.prepare(out, overwrite)
    arrays = solutions.solve_all(h, snr_db, error_var, scheme.lower(), method.lower())
    print(solutions.format_table(arrays))
    if out:
        solutions.save(out, arrays)
        print(f"\nSaved {out}", file=sys.stderr)


@app.command()
def paper(
    size: Annotated[
        Literal["quick", "paper"], typer.Option(help="A few channels, or the paper's 100.")
    ] = "quick",
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default results/paper-<size>.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Redraw every experiment of Luo and Mao's paper, and table its claims beside the measurements."""
    from rsma_link.paper.report import reproduce

    out = out or Path("results", f"paper-{size}")
    print(reproduce(size, out, overwrite))
    print(f"\nSaved the figures, their data and claims.md in {out}", file=sys.stderr)


def main() -> None:
    """Exit with 0 on success, 2 on bad input, and 1 if the system fails us."""
    try:
        app(prog_name="rsma-link")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
