"""Each benchmark. It runs in a process of its own, and returns its figures by name."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxdeg
from experiments.benchmarks.cases import IG_TRUTH, SWEEPS

Figures = dict[str, float]


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """The mean over `repeats` calls."""
    began = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - began) / repeats


def machine() -> str:
    import jax

    from jaxdeg.numerics.cores import available_cores

    kinds = ", ".join(device.device_kind for device in jax.local_devices())
    return f"JAX {jax.__version__} on {kinds}, with {available_cores()} CPU cores"


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def million() -> Figures:
    config, figures = SWEEPS["ig-shared"][0], {}
    for count in (100_000, 1_000_000):
        began = time.perf_counter()
        failed = jaxdeg.sweep(config, replications=count).summary["failed"].max()
        figures |= {
            f"{count:,}: s": time.perf_counter() - began,
            f"{count:,}: MB": peak_megabytes(),
            f"{count:,}: failed": int(failed),
        }
    return figures


def one_large_fit(units: int) -> Figures:
    """ig.M0 with 100 inspections and a usage path per unit, the costliest case."""
    usage = np.random.default_rng(0).wald(10, 100, (units, 100)).cumsum(1)
    data = jaxdeg.simulate("ig.M0", IG_TRUTH, units=units, times=range(1, 101), usage=usage)
    fit = jaxdeg.fit
    cold = seconds(lambda: fit(data, "ig.M0"))
    return {
        "warm ms": 1e3 * seconds(lambda: fit(data, "ig.M0"), 3),
        "cold s": cold,
        "failed": int(not fit(data, "ig.M0").converged),
    }


def surpyval(folder: Path) -> Figures:
    """One everyday fit of the lasers, table in and estimates out."""
    from surpyval.degradation import GammaProcess

    data = jaxdeg.read(folder / "laser.csv")
    model = jaxdeg.model("gamma.M4", clock="linear")
    fit = jaxdeg.fit
    cold, warm = seconds(lambda: fit(data, model)), seconds(lambda: fit(data, model), 50)
    base = min(
        seconds(lambda: GammaProcess.fit(data.time, data.value, data.unit, threshold=10), 10)
        for _ in range(2)
    )
    first = fit(data, model)
    first.bootstrap(64)
    batched = seconds(lambda: first.bootstrap(4096)) / 4096
    figures = {
        "ratio": base / warm,
        "warm ms": 1e3 * warm,
        "baseline ms": 1e3 * base,
        "cold s": cold,
    }
    return figures | {"ratio in a bootstrap": base / batched}


def bayes(folder: Path) -> Figures:
    """The smallest effective sample size per second, compilation included."""
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    data, sample, draws = jaxdeg.read(folder / "ig_simulated.csv"), jaxdeg.sample, []
    times, usage, value = (
        x.reshape(len(data.units), -1)[:, 1:] for x in (*data.scales.values(), data.value)
    )
    rises = np.diff(value, prepend=0)

    def by_hand() -> None:
        """What a user would write: a latent γ per unit, under NUTS's defaults."""
        p = {
            name: numpyro.sample(name, dist.LogNormal(0, 1 if "alpha" in name else 2.5))
            for name in IG_TRUTH
        }
        gamma = numpyro.sample(
            "gamma", dist.Normal(p["kappa"], p["sigma2"] ** 0.5).expand([len(rises)])
        )
        steps = jnp.diff(
            p["beta_t"] * times ** p["alpha_t"] + p["beta_u"] * usage ** p["alpha_u"], prepend=0
        )
        numpyro.factor(
            "steps", jnp.log(steps) - (steps - gamma[:, None] * rises) ** 2 / (2 * rises)
        )

    def baseline() -> None:
        mcmc = MCMC(
            NUTS(by_hand),
            num_warmup=1000,
            num_samples=1000,
            num_chains=4,
            chain_method="sequential",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(0))
        draws.append(jax.device_get(mcmc.get_samples(group_by_chain=True)))

    times_taken = seconds(lambda: draws.append(sample(data, "ig.M0").params)), seconds(baseline)
    ours, base = (
        min(effective_sample_size(each[name]) for name in IG_TRUTH) / t
        for each, t in zip(draws, times_taken, strict=True)
    )
    return {
        "ratio": ours / base,
        "ESS/s": ours,
        "baseline ESS/s": base,
        "cold s": times_taken[0],
        "baseline s": times_taken[1],
    }
