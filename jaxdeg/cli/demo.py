"""`jaxdeg demo`."""

import jaxdeg
from jaxdeg.cli.output import say

_TRUTH = {"alpha_t": 1.2, "beta_t": 4.0, "alpha_u": 0.8, "beta_u": 1.0, "kappa": 5.0, "sigma2": 0.5}


def demo(*, seed: int = 0) -> int:
    """Simulate a wear test, compare models, fit the best and estimate life.

    Example: `jaxdeg demo`

    Args:
        seed: Another seed gives other data.
    """
    import numpy as np

    from jaxdeg.analysis import summary
    from jaxdeg.choice.comparison import comparison
    from jaxdeg.data import display
    from jaxdeg.data.errors import whole_number

    rng = np.random.default_rng(whole_number("seed", seed, 0))
    usage = rng.gamma(4.0, 2.5, (30, 20)).cumsum(axis=1)
    data = jaxdeg.simulate("ig.M0", _TRUTH, units=30, times=range(1, 21), usage=usage, seed=seed)
    truth = ", ".join(f"{name} {value:g}" for name, value in _TRUTH.items())
    say(f"Simulated data: 30 units wear with both age and use. The truth is ig.M0 with\n{truth}.\n")
    compared = comparison(data, ["ig.M0", "ig.M1", "ig.M3"])[0]
    fit = jaxdeg.fit(data, compared.choice()[0])
    say(
        display.table_text("Models, best first", compared.brief()),
        fit.summary(),
        summary.life_text(fit.lifetime(40), data),
    )
    return 0
