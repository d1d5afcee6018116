"""Use each dependency once, in an installed copy."""

from pathlib import Path

import jaxdeg
from jaxdeg.cli.main import main

truth = {"alpha_t": 1.2, "beta_t": 4.0, "gamma": 5.0}
frame = jaxdeg.simulate("ig.M4", truth, units=8, times=range(1, 8)).to_frame()
frame.to_excel("wear.xlsx", index=False)
frame.to_parquet("wear.parquet")
command = "fit wear.xlsx --model ig.M4 --threshold 10 --report report.html"
assert main(command.split()) == 0
assert "Checks of fit" in Path("report.html").read_text(encoding="utf-8")

data = jaxdeg.read("wear.parquet")
fit = jaxdeg.fit(data, "ig.M4", method="lbfgs")
assert fit.converged
for backend in ("numpyro", "blackjax"):
    post = jaxdeg.sample(data, "ig.M4", backend=backend, draws=300, warmup=300)
    assert abs(post.params["alpha_t"].mean() - fit.params["alpha_t"]) < 0.05
config = {"model": "ig.M4", "truth": truth, "design": {"units": 8, "inspections": 7}}
assert not jaxdeg.sweep(config, replications=20).summary["failed"].any()
