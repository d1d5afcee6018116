"""`jaxdeg sample`."""

from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.options import (
    NO_LIFE,
    PLAIN_TABLE,
    USUAL,
    Life,
    Setup,
    Table,
    choose,
    items,
    require_writable,
    use_cores,
)
from jaxdeg.cli.output import NOT_CONVERGED, records, say, say_json, warned


def sample(
    file: Path,
    /,
    *,
    model: str,
    clock: str | None = None,
    backend: str = "numpyro",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: int = 0,
    priors: str | None = None,
    target_accept: float = 0.9,
    cores: int | None = None,
    life: Life = NO_LIFE,
    save: Path | None = None,
    json: bool = False,
    table: Table = PLAIN_TABLE,
    setup: Setup = USUAL,
) -> int:
    """Draw from the posterior.

    Example: `jaxdeg sample wear.csv --model ig.M3 --threshold 10 --save posterior.json`

    Args:
        file: The readings.
        model: A preset such as ig.M3, or module:name.
        clock: linear, sqrt, power, exponential, spline or shared_power.
        backend: numpyro, blackjax or gibbs.
        chains: The number of chains.
        draws: The draws kept from each.
        warmup: The steps before those.
        seed: The same seed gives the same draws.
        priors: paper, for the inverse Gaussian paper's priors.
        target_accept: Raise it if steps diverge.
        cores: The CPU cores to use. By default, all.
        save: Save the posterior here, as JSON.
        json: Print one JSON object.
    """
    use_cores(cores)
    require_writable(save)
    limit, data = life.limit(), table.read(file, setup.laws(), life)
    from jaxdeg.analysis import methods, prediction
    from jaxdeg.choice.automatic import as_one_signal
    from jaxdeg.data import display

    result = jaxdeg.sample(
        as_one_signal(data, items(setup.adjust_for or [])) if setup.failure else data,
        choose(model, clock, **setup.options(data, life.options().get("at"))),
        backend=backend,
        chains=chains,
        draws=draws,
        warmup=warmup,
        seed=seed,
        priors=priors,
        target_accept=target_accept,
    )
    limit = result._threshold(limit)
    if save is not None:
        result.save(save)

    def figures(**options: Any) -> Any:
        return result.interval(["B10", "median"], threshold=limit, **options).rename_axis("life")

    lives, notes = None, []
    if limit is not None and methods.needs_conditions(result, life.options()):
        lives = prediction.at_each_level(result, lambda at: figures(at=at, **life.options()))
        notes.append(prediction.how_to_give_conditions(result))
    elif limit is not None:
        lives = figures(**life.options())
    if json:
        record = {
            "model": result.model.name,
            "params": result.table().to_dict("index"),
            "converged": result.converged,
        }
        record |= {
            "divergences": result.diverging.sum(),
            "priors": result.priors,
            "notes": result.notes,
            "warnings": warned,
        }
        if lives is not None and notes:
            record["life_by_level"] = records(lives)
        elif lives is not None:
            record["life"] = lives.to_dict("index")
        say_json(record)
    elif lives is None:
        say(result.summary())
    else:
        title = f"Life{display.in_units(data)}, with 95% credible intervals"
        counts = [display.digits(*row) for row in lives[["median", "lower", "upper"]].to_numpy()]
        lives = lives.apply(lambda column: list(map(display.rounded, column, counts)))
        say(result.summary(), display.table_text(title, lives, notes))
    return 0 if result.converged else NOT_CONVERGED
