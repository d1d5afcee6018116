"""Print every speed ratio, with cold and warm times and peak memory, on JAX's own device."""

import argparse
import functools
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from experiments.benchmarks import (
    commands,
    devices,
    fleet,
    gauges,
    limits,
    measure,
    paths,
    policies,
    reading,
    stories,
    stress,
    sweeps,
)
from experiments.benchmarks.cases import SWEEPS

PLAIN: dict[str, Callable[[], measure.Figures]] = {
    **{name: functools.partial(sweeps.replicate, name) for name in SWEEPS},
    **{f"stress-{name}": functools.partial(stress.replicate, name) for name in stress.CASES},
    **gauges.CASES,
    **{f"path-{name}": functools.partial(paths.replicate, name) for name in paths.BOOTSTRAPS},
    "path-lme": paths.lme,
    "estimator": sweeps.estimator,
    "calibrated": limits.calibrated,
    "sweep-intervals": limits.in_sweeps,
    "fleet": fleet.command,
    "policy": functools.partial(policies.choosing, 0.0),
    "policy-noisy": functools.partial(policies.choosing, 1.5),
    **{
        f"fleet-{name}-{n}": functools.partial(fleet.first_call, name, n)
        for name in fleet.CASES
        for n in (100, 1000, 10_000, 100_000)
    },
    **{f"read-{n}x{m}": functools.partial(reading.large_file, n, m) for n, m in reading.SIZES},
    **{
        f"read-wide-{n}x{m}": functools.partial(reading.side_by_side, n, m) for n, m in reading.WIDE
    },
    "story": stories.replicate,
    "story-first-fit": stories.first_fit,
    **{f"story-{n}": functools.partial(stories.large_fit, n) for n in (500, 5000)},
    "million": measure.million,
    **{f"units-{n}": functools.partial(measure.one_large_fit, n) for n in (2500, 5000, 10_000)},
}
WITH_DATA = {
    "devices": devices.beside_the_cpu,
    "surpyval": measure.surpyval,
    "stress-surpyval": stress.surpyval,
    "path-nlme": paths.nlme,
    "path-surpyval": paths.surpyval,
    "path-failures": paths.failures,
    "bayes": measure.bayes,
    "wild": commands.wild,
    "engines": commands.engines,
    **{name: functools.partial(commands.first_answer, name) for name in commands.COMMANDS},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PLAIN, *WITH_DATA])
    parser.add_argument("--data", type=Path, help="the folder of the tests' data")
    parser.add_argument("--cores", type=int, default=os.cpu_count())
    args = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: args.cores])
    os.environ.update(JAXDEG_CACHE="")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        print(fresh.submit(measure.machine).result(), flush=True)
    for name in args.only or [*PLAIN, *WITH_DATA]:
        if name in WITH_DATA and args.data is None:
            print(f"{name}: skipped, for want of --data")
            continue
        case = PLAIN.get(name) or functools.partial(WITH_DATA[name], args.data)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            figures = fresh.submit(case).result() | {
                "peak MB": fresh.submit(measure.peak_megabytes).result()
            }
        print(f"{name}: " + ", ".join(f"{key} {x:.4g}" for key, x in figures.items()), flush=True)


if __name__ == "__main__":
    main()
