"""The `rsma-link` command. Heavy libraries are imported inside the commands, so `--help` is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rsma_link import __version__
from rsma_link.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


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
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a result in the output folder.")
    ] = False,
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


def main() -> None:
    """Exit with 0 on success, 2 on bad input, and 1 if the system fails us."""
    try:
        app(prog_name="rsma-link")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
