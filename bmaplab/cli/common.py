"""The options that commands share, and how a command ends."""

import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmaplab.cli.output import Output, tell
from bmaplab.presentation.progress import compile_notice
from queuemodel.errors import BadInput, NoExactSolution
from sim.option_table import OPTIONS, TYPES

if TYPE_CHECKING:
    from queuemodel.queue import Queue

BAD_INPUT, NO_EXACT_SOLUTION, FAULT, INTERRUPTED = 2, 4, 70, 130
LISTS = [name for name, declared in OPTIONS.items() if declared.default == ()]  # typed with commas


def option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


def switch(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


Model = Annotated[str | None, typer.Argument(help="A TOML or JSON model file.", metavar="[MODEL]", show_default=False)]
Example = Annotated[str | None, option("A shipped model, in place of MODEL.", "NAME")]
Json = Annotated[bool, switch("--json", "Print only JSON.")]
Force = Annotated[bool, switch("--force", "Overwrite a file that exists.")]
Plot = Annotated[str | None, option("Also draw the results: .png, .svg or .pdf.", "FILE")]
Export = Annotated[str | None, option("Write the main table, or that of --table, as .csv or .tex.", "FILE")]
Method = Annotated[
    str | None,
    option(
        "chain, embedded, multiserver, constant, erlang_loss, roots or approximation. The cheapest if left out.",
        "NAME",
    ),
]


def table(names: str) -> Any:
    return option(f"Show this table: {names}.", "NAME")


Table = Annotated[
    str | None, table("metrics; distributions, with a column for each epoch; delays, in slots; transient")
]


def as_flag(name: str, default: Any) -> tuple[Any, Any]:
    """The annotation and default of a run's option on the command line."""
    declared = OPTIONS[name]
    if declared.symbol is None:
        flag = "--" + name.replace("_", "-")
        flags = f"{flag}/--no-{flag[2:]}" if default is None else flag
        return Annotated[TYPES[name], switch(flags, declared.help)], default
    if name in LISTS:
        return Annotated[str | None, _shared(name)], None
    return Annotated[TYPES[name], _shared(name)], default


def run_options(flags: dict[str, Any]) -> dict[str, Any]:
    """As Python takes them."""
    return flags | {name: items(flags[name]) for name in LISTS}


def _shared(name: str) -> Any:
    return option(OPTIONS[name].help, OPTIONS[name].symbol)


# For the commands that take only some of a run's options.
Tail = Annotated[str | None, _shared("tail")]
Quantiles = Annotated[str | None, _shared("quantiles")]
Measures = Annotated[str | None, _shared("measures")]
Times = Annotated[str | None, _shared("times")]
Transient = Annotated[int | None, _shared("transient")]
Seed = Annotated[int | None, _shared("seed")]
Workers = Annotated[int | None, _shared("workers")]


@contextmanager
def one_message(model: str | None = None, options: Any = ()) -> Iterator[None]:
    """Ends a command that fails with one message. An error names one of `options` as its flag, or else `model`."""
    try:
        with compile_notice(True):
            yield
    except BadInput as error:
        if error.file is None and error.key in options:
            error = BadInput("--" + error.key.replace("_", "-"), error.problem)
        elif model:
            error = error.in_file(model)
        _fail(f"Error: {error}", BAD_INPUT)
    except NoExactSolution as error:
        _fail(f"{model}: {error}" if model else str(error), NO_EXACT_SOLUTION)
    except MemoryError:
        _fail("Error: this needs more memory than there is. Make the model or the run smaller.", BAD_INPUT)
    except KeyboardInterrupt:
        _fail("Interrupted.", INTERRUPTED)
    except (typer.Exit, typer.Abort):
        raise
    except Exception:  # Python's own status for this, 1, would read as "disagree"
        _fail(f"{traceback.format_exc()}\nThis is a fault in bmaplab. Please report it, with the model.", FAULT)


def _fail(message: str, status: int) -> None:
    tell(message)
    raise typer.Exit(status)


def queue_of(model: str | None, example: str | None) -> "Queue":
    if (model is None) == (example is None):
        raise BadInput("", "give either a model file or --example NAME. `bmaplab examples` lists the names.", "")
    from bmaplab import examples
    from queuemodel.files.model_file import load

    if model in examples.example_names() and not os.path.exists(model):
        raise BadInput("", f"there is no such file. For the shipped model, write --example {model}.", model)
    return examples.example(str(example)) if model is None else load(model)


def items(text: str | None) -> list[str]:
    """Of a list that is typed with commas. They stay text, so that a check can tell 99% from 0.99."""
    return (text or "").replace(",", " ").split()


def output_of(flags: dict[str, Any], *sources: str | None) -> Output:
    """From the `locals()` of a command. `sources` are its other files, which --export must leave alone."""
    return Output(**{each.name: flags[each.name] for each in fields(Output) if each.name in flags}).checked(sources)


def traces_of(queue: "Queue") -> list[str | None]:
    return [getattr(part, "file", None) for part in (queue.arrivals, queue.service)]
