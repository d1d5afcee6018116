"""`jaxdeg simulate` and `jaxdeg plan`, which start from parameter values and not from readings."""

import json as json_module
import sys
from pathlib import Path
from typing import Any

import jaxdeg
from jaxdeg.cli.options import (
    NO_LIFE,
    USUAL,
    Life,
    Names,
    Setup,
    choose,
    lists,
    numbers,
    require_writable,
)
from jaxdeg.cli.output import say, say_json
from jaxdeg.data.writing import to_csv, write_text


def _values(
    fit: Path | None, model: str | None, clock: str | None, param: list[str] | None, setup: Setup
) -> tuple[Any, Any, dict]:
    """A saved fit if any, the model, and its parameters with those of --param laid over them."""
    chosen, given = None if model is None else choose(model, clock, **setup.options()), {}
    for pair in param or ():
        name, _, value = pair.partition("=")
        try:
            given[name.strip()] = json_module.loads(
                f"[{value}]" if "," in value and "[" not in value else value
            )
        except ValueError:
            raise jaxdeg.DataError(
                "--param takes name=value, such as kappa=5 or mu=5,8 or cov=[[1,0],[0,1]], not "
                f"{pair!r}."
            ) from None
    if fit is None:
        if chosen is None:
            raise jaxdeg.DataError(
                "Give a saved fit, or --model with a --param for each parameter."
            )
        return None, chosen, given
    saved = jaxdeg.load(fit, model=chosen)
    if not isinstance(saved, jaxdeg.Fit) or not saved.converged:
        raise jaxdeg.DataError(f"{fit} must hold a converged fit, from jaxdeg fit --save.")
    return saved, saved.model, saved.params | given


def simulate(
    fit: Path | None = None,
    /,
    *,
    model: str | None = None,
    clock: str | None = None,
    param: Names = None,
    units: int | None = None,
    inspections: int | None = None,
    times: Names = None,
    usage_rate: Names = None,
    specimens: int | None = None,
    start: float | None = None,
    seed: int = 0,
    out: Path | None = None,
    levels: Names = None,
    resolution: float | None = None,
    lower_limit: float | None = None,
    upper_limit: float | None = None,
    setup: Setup = USUAL,
) -> int:
    """Write simulated readings as CSV that `jaxdeg fit` reads.

    Example: `jaxdeg simulate --model ig.M4 --param alpha_t=1.2 --param beta_t=4 --param gamma=5
    --units 10 --inspections 20 --out wear.csv`

    Example: `jaxdeg simulate fit.json --seed 1`

    Args:
        fit: A saved fit. With no design given, its own is copied.
        model: A preset such as ig.M3, or module:name.
        clock: linear, sqrt, power, exponential, spline or shared_power.
        param: A true value, as name=value. Repeat it for each.
        units: The number of units, or of rigs.
        inspections: Inspect at times 1, 2 and so on up to this.
        times: The inspection times, separated by commas.
        usage_rate: Usage per unit of time; or lowest,highest to spread the units between.
        specimens: In a destructive test, the specimens per rig and time.
        start: The level at time 0.
        seed: The same seed gives the same data.
        out: The file to write. By default, standard output.
        levels: The levels of a stress, as temp_c=60,80,100, which share the units equally.
        resolution: Round the readings to multiples of this.
        lower_limit: Censor the readings below this level.
        upper_limit: Censor those above this one.
    """
    import numpy as np

    require_writable(out)
    saved, chosen, params = _values(fit, model, clock, param, setup)
    schedule = None if inspections is None else np.arange(1, inspections + 1)
    if times:
        schedule = np.atleast_1d(numbers("times", times))
    design: dict[str, Any] = {
        "specimens": specimens,
        "start": start,
        "stress": lists("levels", levels),
        "resolution": resolution,
        "lower_limit": lower_limit,
        "upper_limit": upper_limit,
    }
    if saved is not None and units is None and schedule is None:
        design |= {"like": saved.data, "usage": usage_rate}
    elif units is None or schedule is None or units < 1:
        raise jaxdeg.DataError("Give the design: --units, and --inspections or --times.")
    else:
        design |= {
            "units": units,
            "times": schedule,
            "signals": None if saved is None else saved.data.signals,
        }
        if usage_rate is not None:
            rates = np.atleast_1d(numbers("usage-rate", usage_rate))
            design["usage"] = np.linspace(rates[0], rates[-1], units)[:, None]
        elif "usage" in chosen.scales:
            raise jaxdeg.DataError(f"{chosen.name} needs usage: give --usage-rate, such as 5,15.")
    text = to_csv(jaxdeg.simulate(chosen, params, seed=seed, **design).to_frame())
    if out is not None:
        write_text(out, text)
    elif sys.stdout.isatty():
        say(text.rstrip())
    elif hasattr(sys.stdout, "buffer"):  # a file, which is UTF-8 on any platform
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
    else:
        sys.stdout.write(text)
    return 0


def plan(
    fit: Path | None = None,
    /,
    *,
    units: int,
    inspections: int,
    length: float,
    model: str | None = None,
    clock: str | None = None,
    param: Names = None,
    min_gap: float | None = None,
    criterion: str = "B10",
    life: Life = NO_LIFE,
    test_usage_rates: Names = None,
    specimens: int | None = None,
    precision: float = 0.1,
    json: bool = False,
    test_stress: Names = None,
    levels: int | None = None,
    setup: Setup = USUAL,
) -> int:
    """Choose inspection times, usage rates and levels of stress for a test.

    Example: `jaxdeg plan fit.json --units 20 --inspections 6 --length 4000 --threshold 10`

    Args:
        fit: A saved pilot fit; or give --model and --param.
        units: The number of units, or of rigs.
        inspections: The number of inspections.
        length: The length of the test.
        model: A preset such as ig.M3.
        clock: linear, sqrt, power, exponential, spline or shared_power.
        param: A planning value, as name=value. Repeat it for each.
        min_gap: The least time between inspections.
        criterion: The quantity to estimate best, such as B10; or determinant.
        test_usage_rates: The lowest,highest usage rate that the test can run at.
        specimens: In a destructive test, the specimens per rig and time.
        precision: Say how many units give a 95% interval of this relative half-width.
        json: Print one JSON object.
        test_stress: The range of a stress that the test can run at, as temp_c=60,100.
        levels: How many levels of stress to use. By default, as few as the laws need.
    """
    saved, chosen, params = _values(fit, model, clock, param, setup)
    result = jaxdeg.plan(
        chosen if saved is None else saved,
        params,
        units=units,
        inspections=inspections,
        length=length,
        min_gap=min_gap,
        criterion=criterion,
        threshold=life.limit(),
        usage_rates=numbers("test-usage-rates", test_usage_rates),
        specimens=specimens,
        stress=lists("test-stress", test_stress),
        levels=levels,
        **life.options(),
    )
    needed = None if criterion == "determinant" else result.units_needed(precision)
    if json:
        say_json(vars(result) | {"precision": precision, "units_needed": needed})
    elif needed is None:
        say(result.summary())
    else:
        goal = f"{criterion} within ±{100 * precision:g}%, at 95%"
        say(result.summary(), f"Units needed for {goal}: {needed}")
    return 0
