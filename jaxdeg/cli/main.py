"""The entry point: commands, exit codes and warnings. Nothing heavy is imported until needed."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import cyclopts

import jaxdeg
from jaxdeg.cli import (
    demo,
    design,
    fit,
    maintain,
    options,
    predict,
    read,
    sample,
    shelf,
    status,
    sweep,
)
from jaxdeg.cli.output import complain, warn, warned
from jaxdeg.data.alerts import heard_by
from jaxdeg.data.errors import Question
from jaxdeg.data.wording import as_flags, command, for_command_line
from jaxdeg.numerics.calls import one_call

BAD_INPUT, INTERRUPTED = 2, 130

app = cyclopts.App(
    name="jaxdeg",
    version=jaxdeg.__version__,
    help=(
        "Fit degradation models to wear readings, and predict life.\n\nExample: `jaxdeg fit "
        "wear.xlsx --threshold 10 --report out.html`"
    ),
    default_parameter=cyclopts.Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)
_COMMANDS: tuple[Any, ...] = (
    demo.demo,
    read.read,
    fit.fit,
    fit.compare,
    predict.predict,
    maintain.maintain,
    shelf.shelf_life,
    sample.sample,
    design.simulate,
    sweep.sweep,
    design.plan,
)
for order, verb in enumerate(_COMMANDS):
    app.command(verb, sort_key=order)


def _show(message: Warning | str, *_: Any, **__: Any) -> None:
    warn(message)


def _answered(words: list[str], answers: dict[str, Any]) -> str:
    """The same command with these arguments, in place of any that it had for them."""
    flags = [word for name, x in answers.items() if x is not None for word in as_flags(name, x)]
    gone = {word for word in flags if word.startswith("--")}
    gone |= {as_flags(name, "")[0] for name, x in answers.items() if x is None}
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in gone and before not in gone
    ]
    return command(["jaxdeg", *kept, *flags])


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command: 0 on success, 2 for bad input, 3 for a fit that did not converge."""
    words = sys.argv[1:] if argv is None else list(argv)
    with for_command_line(), one_call(), heard_by(warn), status.ticking(), options.until_the_end:
        warned.clear()
        options.words[:] = words
        try:
            return app(words, exit_on_error=False) or 0
        except cyclopts.CycloptsError:
            return BAD_INPUT
        except Question as question:
            complain(f"Error: {question.ending_in(lambda answers: _answered(words, answers))}")
            return BAD_INPUT
        except (jaxdeg.DataError, OSError) as error:
            complain(f"Error: {error}")
            return BAD_INPUT
        except KeyboardInterrupt:
            complain("Interrupted.")
            return INTERRUPTED


def lighten() -> None:
    """Before JAX and NumPy are imported. Source lines in compiled code take a tenth of a first
    answer and serve only a profiler, the idle threads of OpenBLAS need not spin, and a command need
    not take most of a GPU's memory before it has used any."""
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def run() -> int:
    """`main`, in a process of its own. Importing and tracing make millions of lasting objects,
    which the garbage collector would otherwise search again and again, and once more at exit."""
    lighten()
    gc.set_threshold(200_000, 20, 100)
    warnings.showwarning = _show  # for those of other libraries
    options.owns_process.set()
    try:
        if (code := main()) == INTERRUPTED:
            sys.stdout.flush()
            os._exit(code)  # without waiting for threads that are in compiled code
        return code
    finally:
        gc.freeze()
