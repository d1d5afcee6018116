"""`jaxdeg read`. It never imports JAX."""

from pathlib import Path
from typing import Any

from jaxdeg.cli.options import NO_LIFE, PLAIN_TABLE, Life, Names, Setup, Table, require_writable
from jaxdeg.cli.output import complain, say, say_json, warned
from jaxdeg.data.wording import as_flags, command
from jaxdeg.data.writing import to_csv, write_text

_ROLES = ("unit", "time", "value", "usage", "signal", "block", "stress", "censored", "failed")


def _flags(options: dict[str, Any]) -> str:
    """A stress is always named, so that no later column of the file is taken for one."""
    options = options | {"stress": options.get("stress", [])}
    return command(word for name, x in options.items() for word in as_flags(name, x))


def read(
    file: Path,
    /,
    *,
    life: Life = NO_LIFE,
    stress: Names = None,
    out: Path | None = None,
    plot: Path | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
) -> int:
    """Show how a file is read, and fit nothing.

    Example: `jaxdeg read wear.xlsx --threshold 10 --plot paths.png`

    Args:
        file: The readings: text, xlsx or Parquet.
        stress: The columns of stress, or none.
        out: Write the tidy table here, as CSV.
        plot: Draw the paths here, as PNG, SVG or PDF.
        json: Print one JSON object.
    """
    from jaxdeg.data import display

    require_writable(out, plot)
    data, options = table.reading(file, Setup(stress=stress).laws(), life)
    roles = {role: options[role] for role in _ROLES if options.get(role)}
    roles = {role: [x] if isinstance(x, str) else list(x) for role, x in roles.items()}
    if plot is not None:
        from jaxdeg.report.readings import write_paths

        write_paths(plot, data, None if life.relative else life.limit())
        complain(f"Wrote {plot}.")
    if out is not None:
        write_text(out, to_csv(display.tidy(data)))
        complain(f"Wrote {out}.")
    if json:
        counts = {"units": len(data.units), "readings": len(data), "signals": list(data.signals)}
        about = {"layout": options["layout"], "roles": roles, "stresses": data.stresses}
        words = {"notes": data.notes, "alerts": data.alerts, "warnings": warned}
        say_json(
            counts
            | about
            | words
            | {"time_unit": data.names.get("time_unit"), "flags": _flags(options)}
        )
        return 0
    rows = [("layout", options["layout"]), *((role, ", ".join(x)) for role, x in roles.items())]
    say(
        f"Data: {data.describe()}",
        "\n".join(["Roles", *display.columns(rows, "<<")]),
        *(
            "\n".join([title, *display.bullets(x)])
            for title, x in (("Notes", data.notes), ("Alerts", data.alerts))
            if x
        ),
        f"To read it so again: {_flags(options)}",
    )
    return 0
