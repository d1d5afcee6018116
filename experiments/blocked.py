"""The studies of Sun, Ye and Hong's supplement on destructive tests with block effects."""

import pandas as pd

import jaxdeg
from experiments import published
from experiments.common import Run, main, pooled, sweeps


def contaminants(run: Run) -> None:
    """The estimates, the rate ratios, the Q-Q plot, the choice of model and the two tests."""
    if not run.has_data("EC_data.csv"):
        return
    data = published.contaminants(run.data)
    fit = jaxdeg.fit(data, "block.both")
    run.table("contaminants_estimates", fit.confint(of="all", information="expected"))
    # pCBA is the probe compound, whose rate constant is known to be 5e9.
    ratios = {"rate constant": lambda params: 5e9 * params["mu"][:2] / params["mu"][2]}
    run.table("contaminants_ratios", fit.confint(of=ratios, information="expected"))
    run.figure(
        "contaminants",
        lambda ax: jaxdeg.plots.paths(fit, ax=ax),
        lambda ax: jaxdeg.plots.qq(fit, ax=ax),
    )
    nulls = {"kappa = 0": "block.rig"} | ({} if run.quick else {"omega = 0": "block.gauge"})
    tests = {
        name: vars(jaxdeg.lr_test(jaxdeg.fit(data, null), fit)) for name, null in nulls.items()
    }
    run.table("contaminants_tests", pd.DataFrame.from_dict(tests, orient="index"))
    if not run.quick:
        curved = [jaxdeg.model("block.both", clock=clock) for clock in ("shared_power", "power")]
        models = ["block.both", *nulls.values(), "block.none", "block.unblocked", *curved]
        run.table("contaminants_models", jaxdeg.compare(data, models).drop(columns="note"))


def printed(summary: pd.DataFrame) -> pd.DataFrame:
    """The supplement gives standard deviations and correlations, and not the covariances."""
    return summary[~summary["parameter"].str.startswith("cov")]


def over_signals(summary: pd.DataFrame) -> pd.DataFrame:
    summary = printed(summary)
    return pooled(summary, summary["parameter"].str.partition("[")[0])


STUDIES = {
    **sweeps("recovery", metrics=["rmse", "bias"], tidy=printed),
    **sweeps("ten_signals", metrics=["rmse", "bias"], tidy=over_signals),
    **sweeps("coverage", "coverage_t", metrics=["coverage"], tidy=printed),
    "contaminants": contaminants,
}

if __name__ == "__main__":
    main("blocked", __doc__, STUDIES, quick=["coverage_t", "contaminants"])
