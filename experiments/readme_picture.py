"""Draw docs/picture.png, from simulated data."""

from pathlib import Path

from matplotlib.figure import Figure

import jaxdeg

if __name__ == "__main__":
    truth = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}
    fit = jaxdeg.fit(jaxdeg.simulate("ig.M3", truth, units=15, times=range(1, 16)), "ig.M3")
    figure = Figure((10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    jaxdeg.plots.paths(fit, 30, ax=left).set(title="Simulated wear, and the fit", ylabel="wear")
    jaxdeg.plots.reliability(fit, 30, method="profile", ax=right).set_title("The predicted life")
    figure.savefig(Path(__file__).parent.parent / "docs" / "picture.png", dpi=100)
