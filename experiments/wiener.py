"""The studies of Fang and Pan's paper on hierarchical multivariate Wiener processes."""

import functools
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.optimize import minimize_scalar
from scipy.stats import sem

import jaxdeg
from experiments import published
from experiments.common import Run, main, pooled, sweeps

# The groups of Figure 3, and the clocks.
KINDS = {
    "mu_b": r"mu_b",
    "var_b": r"cov\[rate (\w+), rate \1\]",
    "rho_b": r"corr\[rate .*, rate ",
    "rho_ab within": r"corr\[level (\w+), rate \1\]",
    "rho_ab between": r"corr\[level .*, rate ",
    "sigma2": r"sigma2",
    "power": r"power",
}


def with_correlations(summary: pd.DataFrame) -> pd.DataFrame:
    """Name each true covariance, whose variances are 1, by its two correlations."""

    def label(text: str) -> str:
        cov = json.loads(text)
        return f"ρ_ab {cov[0][len(cov) // 2]}, ρ_b {cov[len(cov) // 2][-1]}"

    if "true_cov" not in summary:
        return summary
    return summary.assign(true_cov=summary["true_cov"].map(label))


def by_kind(summary: pd.DataFrame) -> pd.DataFrame:
    def kind(label: str) -> str | None:
        return next((name for name, pattern in KINDS.items() if re.match(pattern, label)), None)

    free = summary[~(summary["rrmse"] < 1e-12)]  # M4 fixes the rates' correlations at 1
    return pooled(with_correlations(free), free["parameter"].map(kind))


def losses(replicates: pd.DataFrame) -> pd.DataFrame:
    """Each model's mean error and its excess over M0's, laid out like a sweep's summary."""
    rows = []
    for (point, units, cov), part in replicates.groupby(["point", "units", "true_cov"]):
        errors = part.pivot(index="replicate", columns="model", values="curve_mape")
        for model, own in errors.items():
            # The models share their data, so the loss has the error of a ratio of paired means.
            pair = errors[[model, "wiener.M0"]].dropna().to_numpy()
            ratio = pair[:, 0].mean() / pair[:, 1].mean()
            spread = sem(pair @ [1, -ratio]) / pair[:, 1].mean()
            row = {"point": point, "units": units, "true_cov": cov, "parameter": model}
            row |= {"mape %": 100 * own.mean(), "mape %_se": 100 * own.sem()}
            row |= {"loss %": 100 * (ratio - 1), "loss %_se": 100 * spread}
            rows.append(row | {"failed": own.isna().sum()})
    return pd.DataFrame(rows)


def reliability(run: Run, name: str) -> None:
    """Figures 4 and 5: the error of the system's reliability, and the loss under a wrong model."""
    result = jaxdeg.sweep(run.config(name), run.out / name)
    table = losses(with_correlations(result.replicates()))
    is_true = table["parameter"] == "wiener.M0"
    run.results(name, replace(result, summary=table), ["mape %", "loss %"], "units")
    run.results(f"{name}_loss", replace(result, summary=table[~is_true]), ["loss %"], "units")


def q_at_the_papers_fixed_point(fit: jaxdeg.Fit, signal: int) -> float:
    """Algorithm 1 as printed, with its n - 1 divisors, for one of M3's independent signals."""
    data, size = fit.data, len(fit.data.signals)
    time, value = (
        x[data.signal == signal].reshape(len(data.units), -1) for x in (data.time, data.value)
    )
    level, steps, units = value[:, 0] - value[:, 0].mean(), np.diff(value), len(value)
    cov, level_variance = fit.params["cov"], level.var(ddof=1)
    mean, power, sigma2 = (fit.params[name][signal] for name in ("mu_b", "power", "sigma2"))
    slope = cov[signal, size + signal] / cov[signal, signal]
    spread = cov[size + signal, size + signal] - slope**2 * cov[signal, signal]

    def of_paths(power: float, rate: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
        gain = np.diff(time**power)
        sigma2 = ((steps - rate[:, None] * gain) ** 2 / gain + variance[:, None] * gain).mean()
        return (np.log(2 * np.pi * sigma2 * gain) + 1).sum() / 2, sigma2

    for _ in range(5000):
        variance = 1 / (1 / spread + time[:, -1] ** power / sigma2)
        rate = variance * ((mean + slope * level) / spread + steps.sum(1) / sigma2)
        mean, slope = rate.mean(), level @ rate / (units - 1) / level_variance
        spread = (variance + (rate - mean - slope * level) ** 2).mean()
        found = minimize_scalar(
            lambda x, *known: of_paths(x, *known)[0], (power, 1.01 * power), args=(rate, variance)
        )
        moved, power = abs(found.x - power), found.x
        loss, sigma2 = of_paths(power, rate, variance)
        if moved < 1e-8:
            break
    else:
        raise RuntimeError("The paper's EM did not settle.")
    of_levels = units * np.log(2 * np.pi * level_variance) + level @ level / level_variance
    return -loss - (units * (np.log(2 * np.pi * spread) + 1) + of_levels) / 2


def irled(run: Run) -> None:
    """Section 5.2: M2 on the whole paths, Table 5 after the burn-in, and unit 4's forecast."""
    if not run.has_data("IRLED.csv"):
        return
    data, plots = published.irled(run.data, after_burn_in=True), jaxdeg.plots
    names = ["wiener.M3"] if run.quick else ["wiener.M0", "wiener.M1", "wiener.M3", "wiener.M4"]
    table = jaxdeg.compare(data, names, clock="power").drop(columns="note")
    fit = jaxdeg.fit(data, jaxdeg.model("wiener.M3", clock="power"))
    table.loc["wiener.M3", "Q"] = sum(
        q_at_the_papers_fixed_point(fit, signal) for signal in range(2)
    )
    run.table("irled_models", table)
    if not run.quick:
        whole = jaxdeg.fit(
            published.irled(run.data, after_burn_in=False), jaxdeg.model("wiener.M2", clock="power")
        )
        run.table("irled_M2", whole.confint(0.9, "bc", of="all", replications=1000))
        run.figure(
            "irled_M2", lambda ax: plots.paths(whole, ax=ax), lambda ax: plots.qq(whole, ax=ax)
        )
        fit = jaxdeg.fit(data, jaxdeg.model("wiener.M1", clock="power"))
    until = data.time.max() + 16
    run.table("irled_forecast", fit.forecast(4, [until], 0.9))
    run.figure(
        "irled_forecast",
        *(lambda ax, s=s: plots.forecast(fit, 4, until, signal=s, ax=ax) for s in data.signals),
    )


def transceiver(run: Run) -> None:
    """Section 5.1 on simulated data: recovery, then one data set's Tables 3 and 4 and figures."""
    data = run.sweep("transceiver", ["rmse", "bias"], tidy=by_kind).dataset(0)
    names, plots = ["wiener.M0", "wiener.M1", "wiener.M3", "wiener.M4"], jaxdeg.plots
    run.table("transceiver_models", jaxdeg.compare(data, names, clock="power").drop(columns="note"))
    fits = [jaxdeg.fit(data, jaxdeg.model(name, clock="power")) for name in names]
    full, size = fits[0], 39 if run.quick else 999
    test = jaxdeg.lr_test(fits[1], full, replications=size)
    run.table("transceiver_test", pd.DataFrame(vars(test), ["M1 in M0"]))
    band = {"level": 0.9, "method": "bc", "bootstrap": full.bootstrap(size)}
    run.table("transceiver_estimates", full.confint(of="all", **band))
    limits, times = [1.2, 1.0], np.linspace(0.05, 2.5, 32)

    def curves(ax: Axes) -> None:
        plots.reliability(full, limits, times=times, ax=ax, **band).lines[0].set_label(names[0])
        for at, fit in enumerate(fits[1:], 1):
            ax.plot(times, fit.lifetime(limits).sf(times), f"C{at}", label=fit.model.name)
        ax.legend(frameon=False)

    run.figure("transceiver_checks", curves, lambda ax: plots.qq(full, ax=ax))


_RECOVERY = {"metrics": ["rmse"], "tidy": by_kind}
STUDIES = {
    **sweeps("recovery", "recovery_M2", "recovery_M3", "recovery_M4", **_RECOVERY),
    **sweeps("signals_6", "signals_9", **_RECOVERY),
    **sweeps("curvature", against="true_power", **_RECOVERY),
    **sweeps("correlation", against="true_cov", **_RECOVERY),
    **{n: functools.partial(reliability, name=n) for n in ("reliability_2", "reliability_3")},
    "irled": irled,
    "transceiver": transceiver,
}

if __name__ == "__main__":
    main("wiener", __doc__, STUDIES, quick=["recovery", "irled"])
