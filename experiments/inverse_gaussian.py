"""The studies of Zhuang, Ma, Fang and Xu's paper on two-scale inverse Gaussian processes."""

import time

import numpy as np
import pandas as pd

import jaxdeg
from experiments import published
from experiments.common import Run, config, main, sweeps

RULES = [
    ("closed_form", None),
    ("gauss_legendre", 30),
    ("gauss_legendre", 48),
    ("trapezoid", 64),
    ("monte_carlo", 1000),
]
RULES += [("paper", nodes) for nodes in (10, 20, 30, 50)]


def e_step_rules(run: Run) -> None:
    """Section 4.3: each rule's error against the closed form, its cost, and where its EM ends."""
    import jax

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
    best = [jaxdeg.fit(data, "ig.M0") for data in sets]
    rows, exact = {}, None
    for rule, nodes in RULES[:2] if run.quick else RULES:
        model = jaxdeg.model("ig.M0", quadrature=rule, nodes=nodes)
        with jax.enable_x64(True):
            arrays, e_step = [model.prepare(data) for data in sets], jax.jit(model.e_step)
            jax.block_until_ready(e_step(truth, arrays[0]))
            began = time.perf_counter()
            moments = np.array([e_step(truth, each).inverse_share["usage"] for each in arrays])
            seconds = (time.perf_counter() - began) / len(sets)
            options = {"method": "em", "accelerate": False, "polish": False, "max_steps": 100}
            ends = [
                jaxdeg.maximize(model, a, init=fit.params, **options).loglik
                for a, fit in zip(arrays, best, strict=True)
            ]
        exact = moments if exact is None else exact
        rows[f"{rule} {nodes or ''}".strip()] = {
            "largest relative error": np.abs(moments / exact - 1).max(),
            "microseconds per E-step": 1e6 * seconds,
            "log-likelihood lost in 100 EM steps from the maximum": np.mean(
                [fit.loglik for fit in best]
            )
            - np.mean(ends),
        }
    run.table("e_step_rules", pd.DataFrame(rows).T)


def coating(run: Run) -> None:
    """Section 5: Tables 3 and 4, the bootstrap intervals, and Figures 7 to 9."""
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
    if run.quick:
        return
    boot = fit.bootstrap(500)
    run.table("coating_intervals", fit.confint(method="percentile", bootstrap=boot))
    run.figure(
        "coating_life",
        lambda ax: plots.paths(fit, 40, ax=ax),
        lambda ax: plots.reliability(fit, 40, method="percentile", bootstrap=boot, ax=ax),
    )
    traced = jaxdeg.fit(data, "ig.M0", method="em", trace=True)
    run.figure(
        "coating_em",
        *(lambda ax, x=x: plots.trace(traced, x, ax=ax) for x in ("loglik", "alpha_t", "sigma2")),
    )


STUDIES = {
    **sweeps(*(f"recovery_M{k}_{how}" for how in ("em", "bayes") for k in range(5))),
    **sweeps("curvature", "scale_ratio", "heterogeneity"),
    **sweeps("schedules", against="schedule"),
    **sweeps("priors", "coverage", metric="coverage", against="model"),
    **sweeps("misspecification", metric="rmse", against="model"),
    "e_step_rules": e_step_rules,
    "coating": coating,
}

if __name__ == "__main__":
    main(
        "ig",
        __doc__,
        STUDIES,
        quick=["recovery_M4_em", "recovery_M4_bayes", "e_step_rules", "coating"],
    )
