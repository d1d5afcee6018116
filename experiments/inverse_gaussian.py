"""The studies of Zhuang, Ma, Fang and Xu's paper on two-scale inverse Gaussian processes."""

import os
import timeit
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import sem

import jaxdeg
from experiments import published
from experiments.common import Run, config, main, sweeps

THRESHOLD = 40  # the coatings' damage at failure
RULES = [
    ("closed_form", None),
    ("gauss_legendre", 30),
    ("gauss_legendre", 48),
    ("trapezoid", 64),
    ("monte_carlo", 1000),
]
RULES += [("paper", nodes) for nodes in (10, 20, 30, 50)]


def _timed_e_steps(model: jaxdeg.Model, truth: dict, sets: list) -> tuple[np.ndarray, float]:
    """Usage's E[1/ς] in every data set, and the least seconds per set over several calls."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *sets)
    e_steps = jax.jit(jax.vmap(model.e_step, (None, 0)))
    runs = timeit.repeat(lambda: jax.block_until_ready(e_steps(truth, stacked)), number=1, repeat=9)
    return np.asarray(e_steps(truth, stacked).inverse_share["usage"]), min(runs) / len(sets)


def e_step_rules(run: Run) -> None:
    """Section 4.3: each rule's error against the closed form, its cost, and where its EM ends.

    That EM takes 100 plain steps from the maximum, so an exact rule loses nothing.
    """
    truth, rng = config("ig/recovery_M0_em")["truth"], np.random.default_rng(1)
    sets = [
        jaxdeg.simulate(
            "ig.M0",
            truth,
            units=10,
            times=range(1, 21),
            usage=rng.wald(10, 100, 20).cumsum(),
            seed=seed,
        )
        for seed in range(2 if run.quick else 100)
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has a second maximum", jaxdeg.FitWarning)
        best = [jaxdeg.fit(data, "ig.M0") for data in sets]
    rows, exact = {}, None
    for rule, nodes in RULES[:2] if run.quick else RULES:
        model = jaxdeg.model("ig.M0", quadrature=rule, nodes=nodes)
        with jax.enable_x64(True):
            arrays = [model.prepare(data) for data in sets]
            moments, seconds = _timed_e_steps(model, truth, arrays)
            options = {"method": "em", "accelerate": False, "polish": False, "max_steps": 100}
            ends = [
                jaxdeg.maximize(model, a, init=fit.params, **options)
                for a, fit in zip(arrays, best, strict=True)
            ]
        exact = moments if exact is None else exact
        lost = [fit.loglik - float(end.loglik) for fit, end in zip(best, ends, strict=True)]
        errors = np.array(
            [[float(end.params[k]) / x - 1 for k, x in truth.items()] for end in ends]
        )
        rows[f"{rule} {nodes or ''}".strip()] = {
            "largest relative error": np.abs(moments / exact - 1).max(),
            "microseconds per E-step": 1e6 * seconds,
            "log-likelihood lost": np.mean(lost),
            "its Monte Carlo error": sem(lost),
            "mean rrmse": np.sqrt((errors**2).mean(0)).mean(),
        }
    run.table("e_step_rules", pd.DataFrame(rows).T)


def _usage_by_age(path: pd.DataFrame) -> Callable[[jax.Array], jax.Array]:
    """A unit's own exposure, which goes on at its mean rate after the last reading."""
    age, usage = path["time"].to_numpy(), path["usage"].to_numpy()
    return lambda t: jnp.interp(t, age, usage) + jnp.maximum(t - age[-1], 0) * usage[-1] / age[-1]


def coating_predictions(run: Run, fits: dict[str, jaxdeg.Fit]) -> None:
    """Section 5.3 and Figure 10: each model's life for group G15, beside the failures seen."""
    seen = fits["ig.M1"].crossings(THRESHOLD).set_index("unit")["time"]
    run.table("coating_failures", seen.to_frame())
    failures = seen[seen.index.str.startswith("G15")].to_numpy()
    usage = _usage_by_age(fits["ig.M1"].data.to_frame().query("unit == 'G15-11'"))
    lives = {
        name: fit.lifetime(THRESHOLD, **({"usage": usage} if "usage" in fit.model.scales else {}))
        for name, fit in fits.items()
        if name.startswith("ig.")
    }
    table = pd.DataFrame({"mean life": {name: life.mean() for name, life in lives.items()}})
    errors = table.to_numpy() / failures - 1
    run.table("coating_predictions", table.assign(rrmse=np.sqrt((errors**2).mean(1))))

    def curves(ax: Axes) -> None:
        times = np.linspace(40, 130, 128)
        for at, (name, life) in enumerate(lives.items()):  # dashed out of step: some coincide
            ax.plot(times, life.sf(times), ls=(2 * (at % 3), (3, 3)), label=name)
        ax.vlines(failures, 0, 1, color="0.5", lw=0.7, ls="--", label="failures seen")
        ax.set(xlabel="days", ylabel="reliability", title="Unit G15-11")
        ax.legend(frameon=False)

    run.figure("coating_predictions", curves)


def coating(run: Run) -> None:
    """Section 5: Tables 3 and 4, the bootstrap intervals, and Figures 7 to 10, S9 and S10."""
    if not run.has_data("Coatingout.rda", "Coatingenv.rda"):
        return
    data, plots = published.coating(run.data), jaxdeg.plots
    baselines = [
        "gamma.M1",
        *(jaxdeg.model(name, clock="linear") for name in ("gamma.M3", "gamma.M3u")),
    ]
    models = (
        ["ig.M1", "ig.M4"]
        if run.quick
        else [f"ig.{m}" for m in ("M0", "M1", "M2", "M3", "M3u", "M4", "M4u")] + baselines
    )
    table = jaxdeg.compare(data, models).drop(columns="note")
    fits = {fit.model.name: fit for fit in (jaxdeg.fit(data, model) for model in models)}
    run.table(
        "coating_models",
        table.join(pd.DataFrame({name: fit.params for name, fit in fits.items()}).T),
    )
    fit = fits["ig.M1"]
    run.figure(
        "coating_checks",
        lambda ax: plots.qq(fit, ax=ax),
        lambda ax: plots.pit(fit, ax=ax),
        lambda ax: plots.split(fit, ax=ax),
    )
    coating_predictions(run, fits)
    if run.quick:
        return
    boot = fit.bootstrap(500)
    run.table("coating_intervals", fit.confint(method="percentile", bootstrap=boot))
    run.figure(
        "coating_life",
        lambda ax: plots.paths(fit, THRESHOLD, ax=ax),
        lambda ax: plots.reliability(fit, THRESHOLD, method="percentile", bootstrap=boot, ax=ax),
    )
    for name in ("ig.M0", "ig.M1", "ig.M2", "ig.M3", "ig.M3u"):
        traced = jaxdeg.fit(data, name, method="em", trace=True)
        shown = ("loglik", next(iter(traced.params)), list(traced.params)[-1])
        panels = (lambda ax, x=x, fit=traced: plots.trace(fit, x, ax=ax) for x in shown)
        run.figure(f"coating_em_{name.removeprefix('ig.')}", *panels)


STUDIES = {
    **sweeps(*(f"recovery_M{k}_{how}" for how in ("em", "bayes") for k in range(5))),
    **sweeps("curvature", "scale_ratio", "heterogeneity"),
    **sweeps("schedules", against="schedule"),
    **sweeps("priors", metrics=["coverage", "rmse", "interval_length"], against="model"),
    **sweeps("coverage", metrics=["coverage"]),
    **sweeps(
        "misspecification",
        metrics=["rmse", "rrmse", "bias"],
        against="model",
        tidy=lambda summary: summary.query("parameter in ('mean', 'curve_rmse')"),
    ),
    "e_step_rules": e_step_rules,
    "coating": coating,
}

if __name__ == "__main__":
    # Most of the time goes on NUTS over tiny arrays, whose loops XLA can compile into one kernel.
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=4000000"
    )
    main(
        "ig",
        __doc__,
        STUDIES,
        quick=["recovery_M4_em", "recovery_M4_bayes", "e_step_rules", "coating"],
    )
