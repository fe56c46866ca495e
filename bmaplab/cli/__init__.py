"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import gc
import sys

import typer

from bmaplab.cli import campaigns, checking, common, output, queues, traces

app = typer.Typer(
    help="Simulate queues with bursty, correlated batch arrivals, solve them exactly, and compare the two.\n\n"
    "Exit status: 0 done or agree, 1 disagree, 2 bad input, 3 inconclusive, 4 no exact solution.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    queues.solve,
    queues.simulate,
    queues.validate,
    queues.size,
    campaigns.campaign,
    traces.fit,
    traces.traffic,
    queues.examples,
    checking.selfcheck,
    checking.calibrate,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from bmaplab import __version__

        print(f"bmaplab {__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", is_eager=True, callback=_print_version, help="Show the version."),
) -> None:
    pass


def main() -> None:
    output.allow_any_text()
    try:
        app(prog_name="bmaplab")
    except OSError as error:  # the help, the version or a usage error could not be shown
        output.discard(sys.stdout)
        output.tell(f"Error: {output.unwritable_output(error)}")
        sys.exit(common.BAD_INPUT)
    finally:
        gc.freeze()  # else Python spends up to half a second on the compiler's objects before it exits
