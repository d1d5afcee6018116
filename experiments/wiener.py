"""The studies of Fang and Pan's paper on hierarchical multivariate Wiener processes."""

import json

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import jaxdeg
from experiments import published
from experiments.common import Run, main, sweeps


def reliability(run: Run, name: str) -> None:
    """Figures 4 and 5: the error of the system's reliability, and the loss under a wrong model."""
    summary = run.sweep(name, metric="bias", against="true_cov").query("parameter == 'curve_mape'")
    size = int(name[-1])
    covs = [np.array(json.loads(text)) for text in summary["true_cov"]]
    summary = summary.assign(rho_ab=[c[0, size] for c in covs], rho_b=[c[size, -1] for c in covs])
    table = summary.pivot(
        index=["units", "rho_ab", "rho_b"], columns="model", values=["mean", "bias_se"]
    )
    error = table["mean"]
    loss = (error.div(error["wiener.M0"], axis=0) - 1).drop(columns="wiener.M0").add_prefix("loss ")
    run.table(
        f"{name}_loss",
        error.add_prefix("MAPE ").join(table["bias_se"].add_prefix("se ")).join(loss),
    )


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
    """Section 5.1 on simulated data: recovery, then one data set's Tables 3 and 4 and Figure 7."""
    run.sweep("transceiver")
    data = jaxdeg.sweep(run.config("transceiver"), run.out / "transceiver").dataset(0)
    names = ["wiener.M0", "wiener.M1", "wiener.M3", "wiener.M4"]
    run.table("transceiver_models", jaxdeg.compare(data, names, clock="power").drop(columns="note"))
    fits = [jaxdeg.fit(data, jaxdeg.model(name, clock="power")) for name in names]
    run.table("transceiver_estimates", fits[0].confint(0.9, "bc", of="all", replications=1000))
    times = np.linspace(0, 2.5, 32)
    curves = pd.DataFrame(
        {fit.model.name: fit.lifetime([1.2, 1.0]).sf(times) for fit in fits}, times
    )
    run.figure(
        "transceiver_reliability",
        lambda ax: curves.plot(ax=ax, xlabel="time", ylabel="reliability"),
    )


STUDIES = {
    **sweeps("recovery", "signals_6", "signals_9", metric="rmse"),
    **sweeps("curvature", metric="rmse", against="true_power"),
    **sweeps("correlation", metric="rmse", against="true_cov"),
    **{
        name: lambda run, name=name: reliability(run, name)
        for name in ("reliability_2", "reliability_3")
    },
    "irled": irled,
    "transceiver": transceiver,
}

if __name__ == "__main__":
    main("wiener", __doc__, STUDIES, quick=["recovery", "irled"])
