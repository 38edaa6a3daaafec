"""The `pulsewise` command."""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from pipeline import __version__
from pipeline.errors import PulsewiseError
from pipeline.kernels.progress import watch_compiling
from pulsewise.allocator import avoid_huge_pages, pause_collector, resume_collector
from pulsewise.cli import calibrate, compile, daemon, demo, design, feeds, inspect, offline, plot
from pulsewise.cli.help import Command
from pulsewise.cli.terminal import leave_ascii_locale, spell_out_unprintable
from pulsewise.cli.typed import with_home_paths, with_plain_dashes
from pulsewise.compile_notice import notice
from pulsewise.interrupts import exit_on_stop_signals
from pulsewise.logs import set_up_logging

COMMANDS: tuple[Callable[..., None], ...] = (
    demo.demo,
    daemon.run,
    daemon.stage,
    feeds.simulate,
    feeds.replay,
    feeds.record,
    offline.process,
    offline.assess,
    inspect.info,
    plot.plot,
    design.design,
    calibrate.calibrate,
    inspect.config,
    daemon.keys,
    compile.compile,
)


def application(first_word: str = "") -> typer.Typer:
    """If the first word names a command, the others are left out, as Typer would study each at every start."""
    app = typer.Typer(
        help="Weather-radar pulses in; moments out, with flags that say how far to trust each gate. Start with `demo`.",
        epilog="`pulsewise COMMAND --help` gives the options of a command, and examples.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={
            "help_option_names": ["-h", "--help"],
            "max_content_width": 110,
            "token_normalize_func": str.lower,
        },
    )
    app.callback()(_common)
    for command in [command for command in COMMANDS if command.__name__ == first_word] or COMMANDS:
        app.command(cls=Command)(with_home_paths(command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pulsewise {__version__}")
        raise typer.Exit


def _common(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    resume_collector()
    set_up_logging()
    watch_compiling(notice)


app = application()  # with every command


def main() -> None:
    pause_collector()
    leave_ascii_locale()
    spell_out_unprintable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, on cores that the stages need
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package's metadata
    avoid_huge_pages()
    exit_on_stop_signals()
    atexit.register(gc.freeze)  # spares a last search of every object, which can take half a second
    words = with_plain_dashes(sys.argv[1:])
    try:
        application(*words[:1])(words, prog_name="pulsewise")
    except PulsewiseError as error:
        logging.getLogger(__name__).error(error, extra={"unlimited": True})
        sys.exit(error.exit_code)
