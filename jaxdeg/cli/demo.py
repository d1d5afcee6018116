"""`jaxdeg demo`."""

import jaxdeg
from jaxdeg.cli.output import say

_TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "alpha_u": 0.8, "beta_u": 1.0, "kappa": 5.0, "sigma2": 0.5}


def demo(*, seed: int = 0) -> int:
    """Simulate a wear test, compare models, fit the best and estimate life.

    Args:
        seed: Another seed gives other data.
    """
    import numpy as np

    from jaxdeg.data.errors import whole_number
    from jaxdeg.results import summary

    rng = np.random.default_rng(whole_number("seed", seed, 0))
    usage = rng.gamma(4.0, 2.5, (30, 20)).cumsum(axis=1)
    data = jaxdeg.simulate("ig.M0", _TRUTH, units=30, times=range(1, 21), usage=usage, seed=seed)
    truth = ", ".join(f"{name} {value:g}" for name, value in _TRUTH.items())
    say(f"Simulated data: 30 units wear with both age and use. The truth is ig.M0 with\n{truth}.\n")
    fits = sorted(
        (jaxdeg.fit(data, name) for name in ("ig.M0", "ig.M1", "ig.M3")), key=lambda f: f.aic
    )
    rows = [(f.model.name, f"{f.loglik:.2f}", f"{f.aic:.2f}") for f in fits]
    table = summary.columns([("model", "loglik", "AIC"), *rows], "<>>")
    say(
        "\n".join(["Models, best first", *table]),
        fits[0].summary(),
        summary.life_text(fits[0].lifetime(40)),
    )
    return 0
