"""The cost of a replicate, beside two baselines and beside simulating its data."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxdeg
from experiments.benchmarks.cases import SWEEPS
from experiments.benchmarks.measure import Figures, seconds

_ROUNDS = 2


def _simulation(config: dict[str, Any], count: int) -> Callable[[], Any]:
    """The sweep's own draws and their sufficient statistics, with no fit."""
    import jax

    from jaxdeg.numerics.precision import in_float64
    from jaxdeg.solvers import replicates
    from jaxdeg.sweeps import grid, kernel
    from jaxdeg.sweeps.config import load
    from jaxdeg.sweeps.setting import setting_of

    class Draw(kernel.Program):
        is_slow = False

        def __call__(self, inputs: kernel.Inputs, index: Any) -> Any:
            arrays = kernel.draw(self, inputs, index)[1][0]
            return sum(x.sum() for x in jax.tree.leaves((arrays.summary, arrays.value)))

    study = grid.Study.of(load(config, None))
    setting = setting_of(study, study.points()[0])
    job = Draw(**vars(setting.program))
    return functools.partial(in_float64(replicates.run), job, setting.inputs, 0, count)


def _moments(replicate: Any) -> dict[str, Any]:
    rise = replicate.arrays.value[:, -1] / replicate.arrays.time.max()
    half = 1.96 * rise.std() / rise.size**0.5
    return {
        "speed": rise.mean(),
        "speed:lower": rise.mean() - half,
        "speed:upper": rise.mean() + half,
    }


def estimator() -> Figures:
    """A whole sweep of a closed form, beside simulating its data. Each is the better of two."""
    truth, design = {"beta_t": 3.0, "rate": 2.0}, {"units": 30, "inspections": 20}
    cases = {
        "gamma": (
            {"model": "gamma.M4", "clock": "linear", "truth": truth, "design": design},
            2**15,
        ),
        "ig": (SWEEPS["ig-shared"][0], 2**19),
    }
    figures = {}
    for name, (config, count) in cases.items():
        own = config | {"fit": [{"estimator": _moments}], "replications": count}
        jobs = functools.partial(jaxdeg.sweep, own), _simulation(config, count)
        whole, alone = np.min([[seconds(job) for job in jobs] for _ in range(3)][1:], 0)
        figures |= {f"{name} ms": 1e3 * whole / count, f"{name} over simulation ×": whole / alone}
    return figures


def replicate(name: str) -> Figures:
    """Milliseconds each, as the best of some rounds that take all in turn; then the ratios."""
    import jax

    (config, baseline), rng, results = SWEEPS[name], np.random.default_rng(0), []
    scale = 1 if jax.default_backend() == "cpu" else 16
    count, width = scale * config["replications"], 64 * scale**2
    cold = seconds(lambda: results.append(jaxdeg.sweep(config, replications=1)))
    fit, by_optax = jaxdeg.fit(results[0].dataset(0), config["model"]), baseline.by_optax()
    jobs: dict[str, tuple[Callable, int]] = {
        "sweep": (lambda: results.append(jaxdeg.sweep(config, replications=count)), count),
        "one core": (lambda: jaxdeg.sweep(config, replications=count // 2, cores=1), count // 2),
        "bootstrap": (lambda: fit.bootstrap(count), count),
        "simulation": (_simulation(config, count), count),
        "NumPy": (lambda: [baseline.by_scipy(rng) for _ in range(20)], 20),
        "JAX by hand": (lambda: by_optax(rng, width), width),
    }
    if "method" in config:  # a bootstrap always fits by Newton
        del jobs["bootstrap"]
    for run, _ in jobs.values():
        run()
    rounds = [[seconds(run) / n for run, n in jobs.values()] for _ in range(_ROUNDS)]
    each = dict(zip(jobs, 1e3 * np.min(rounds, 0), strict=True))
    figures = {f"{key} ms": x for key, x in each.items()}
    figures |= {f"{key} ×": each["NumPy"] / x for key, x in each.items() if key != "NumPy"}
    return figures | {"cold s": cold, "failed": int(results[-1].summary["failed"].max())}
