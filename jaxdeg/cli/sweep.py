"""`jaxdeg sweep`."""

import sys
from pathlib import Path

import jaxdeg
from jaxdeg.cli.options import use_cores
from jaxdeg.cli.output import complain, say


def sweep(
    config: Path,
    /,
    *,
    out: Path | None = None,
    replications: int | None = None,
    scheduler: str | None = None,
    cores: int | None = None,
    width: int | None = None,
) -> int:
    """Run a Monte Carlo sweep. Running into the same folder again resumes or extends it.

    Example: `jaxdeg sweep configs/example.toml --out results/example`

    Args:
        config: A TOML file.
        out: A folder for every replicate (Parquet) and summary.csv.
        replications: Overrides the config's.
        scheduler: A Dask scheduler's address.
        cores: The CPU cores to use. By default, all.
        width: How many data sets are fitted in lockstep. By default it suits the device.
    """
    from jaxdeg.data.display import table_text

    use_cores(cores)
    sys.path += [str(config.resolve().parent), str(Path.cwd())]  # for a model named as module:name
    result = jaxdeg.sweep(
        config, out, replications=replications, scheduler=scheduler, cores=cores, width=width
    )
    table, where = result.summary, " and ".join(result.devices)
    hidden = [name for name in table if name.endswith("_se") or name == "replications"]
    hidden += [] if table["truth"].isna().any() else ["mean"]
    say(
        table_text(
            f"{table['replications'].iloc[0]:,} replications" + (f" on {where}" if where else ""),
            table.drop(columns=hidden).set_index("point"),
        )
    )
    if out is not None:
        complain(f"Wrote {out / 'summary.csv'}, which has the Monte Carlo errors too.")
    return 0
