"""Costs against reference values, published cases and a plain simulation."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.cli.main import main
from tests.decisions.maintenance import plain
from tests.support import guide_model, quiet, reference

slow = pytest.mark.slow
gammas = pytest.mark.xdist_group("maintenance")
ROWS = reference("fleet")["maintenance"]
TRUTH, COSTS = ROWS[0]["params"], ROWS[0]["costs"]


@pytest.mark.parametrize("at", [pytest.param(x, marks=gammas if x < 2 else slow) for x in range(4)])
def test_the_reference_costs_match(at):
    row, expect = ROWS[at], ROWS[at]["expect"]
    given = functools.partial(
        jaxdeg.maintain, jaxdeg.model(row["model"], **row["options"]), row["params"], **row["costs"]
    )
    held = given(**row["policy"]).table.loc["inspection"]
    assert held["cost_rate"] == pytest.approx(expect["cost_rate"], rel=0.01)
    assert held["failure_share"] == pytest.approx(expect["failure_share"], abs=0.002)
    assert (held["se"] > 0) == (at > 1) and held["se"] < 0.003 * held["cost_rate"]
    if "best_cost_rate" in expect:
        policy = given()
        assert policy.best == "inspection" and not policy.table.isna().any().any()
        assert policy.table["cost_rate"].min() == pytest.approx(expect["best_cost_rate"], rel=0.01)
        for name in ("interval", "limit"):
            assert policy.ranges["from"][name] < expect[f"best_{name}"] < policy.ranges["to"][name]
    if "best_age" in expect:
        found = policy.table.loc["age", ["age", "cost_rate"]].tolist()
        assert found == pytest.approx([expect["best_age"], expect["best_age_cost_rate"]], rel=1e-4)


@pytest.mark.parametrize("effect", [{}, {"random_effect": "lognormal"}])
def test_the_quick_chance_of_a_rise_is_that_of_its_tails(effect, x64):
    law, params = jaxdeg.model("gamma.M3", **effect), {"rate": 2.0, "rate_cv2": 0.3}
    clock, share = (x.ravel() for x in np.meshgrid([0.02, 0.5, 3, 40, 900], [0.1, 0.7, 1, 1.5, 9]))

    def both(clock, rise):
        return law.chance_below(params, clock, rise), law.rise_tails(params, clock, rise)[0]

    quick, exact = jax.jit(jax.vmap(both))(clock, share * clock / 2)
    np.testing.assert_allclose(quick, np.exp(exact), atol=1e-4)


@gammas
def test_the_search_finds_the_lowest_of_many_dips():
    """Where wear is nearly certain, the cost rises and falls with the inspections in a life."""
    steady = {"alpha_t": 1.0, "beta_t": 10.0, "rate": 10.0, "rate_cv2": 0.002}
    costs = {"threshold": 30, "planned": 1, "failure": 8, "inspection": 0.05}

    def cost(**held):
        return jaxdeg.maintain("gamma.M3", steady, **costs, **held).table["cost_rate"]["inspection"]

    assert cost() < 1.002 * min(cost(interval=x) for x in np.geomspace(3, 28, 50))


def weibull(shape, scale, **costs):
    params = {"beta_t": 1.0, "rate": 1.0, "sudden_shape": shape, "sudden_scale": scale}
    return jaxdeg.maintain(
        jaxdeg.model("gamma.M4", clock="linear", failure="sudden"), params, **costs
    )


def test_the_published_weibull_ages():
    row = weibull(2.5, 1000, planned=1, failure=5).table.loc["age"]
    assert (round(row["age"], 1), round(row["cost_rate"], 6)) == (493.0, 0.003462)
    row = weibull(3.46597396, 1 / 0.0122785, planned=3, failure=11, discount=0.04).table.loc["age"]
    assert row["age"] == pytest.approx(59.1975, abs=5e-4)


@pytest.mark.parametrize(("shape", "planned"), [(0.7, 1), (1, 1), (3, 5), (3, 9)])
def test_where_no_age_pays_it_says_so(shape, planned):
    policy = weibull(shape, 10, planned=planned, failure=5)
    assert policy.best == "failure" and policy.table["age"]["age"] == np.inf
    assert "No finite age pays" in policy.summary() and "Run each unit" in policy.summary()
    wanted = 5 / stats.weibull_min(shape, scale=10).mean()
    np.testing.assert_allclose(policy.table["cost_rate"], wanted, rtol=1e-4)


@gammas
@pytest.mark.parametrize("costs", [{"planned": 9}, {"inspection": 20}])
def test_where_no_inspection_pays_it_says_so(costs):
    policy = jaxdeg.maintain("gamma.M3", TRUTH, **COSTS | costs)
    assert policy.best != "inspection" and "No inspection pays" in policy.summary()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"planned": -1}, "planned must be a number of 0 or more"),
        ({"planned": 0}, "the sooner the better"),
        ({"failure": 0}, "needs no policy"),
        ({"inspection": 0}, "the more often the better"),
        ({"inspection": None, "limit": 20}, "go with inspections"),
        ({"interval": 0}, "interval must be a number above 0"),
        ({"threshold": None}, "needs a threshold"),
    ],
)
def test_costs_with_no_answer_say_why(changed, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.maintain("gamma.M3", TRUTH, **COSTS | changed)


@slow
def test_units_that_never_fail_need_a_discount():
    params = {"mu_b": [1.0], "cov": [[1.0]], "sigma2": [0.01]}
    with pytest.raises(jaxdeg.DataError, match="16% of the units never fail"):
        jaxdeg.maintain("wiener.M2", params, threshold=30, planned=1, failure=8)
    policy = jaxdeg.maintain("wiener.M2", params, threshold=30, planned=1, failure=8, discount=0.1)
    rate = np.random.default_rng(0).normal(1, 1, 10**6).clip(1e-9)
    late = np.exp(-0.1 * 30 / rate).mean()
    assert policy.table["cost_rate"]["failure"] == pytest.approx(0.8 * late / (1 - late), rel=0.01)


WIENER = {"mu_b": [1.0], "cov": [[0.0225]], "sigma2": [2.0]}
LINE = {"level": 1.0, "rate": 1.0, "noise_sd": 1.0, "cov": np.diag([0.0625, 1.0])}
FAILS = {"threshold_mean": 30, "threshold_sd": 2, "sudden_shape": 1, "sudden_scale": 4000}
FAMILIES = {
    "inverse_gaussian": (
        jaxdeg.model("ig.M0", clock="linear", stress={"v": "power"}, reference={"v": 1}),
        {"beta_t": 0.6, "beta_u": 0.2, "kappa": 1.5, "sigma2": 0.04, "stress_v": 1.0},
        {"usage_rate": 2.0, "at": {"v": 2}, "discount": 0.03},
    ),
    "gamma": (
        jaxdeg.model("gamma.M4", clock="linear", noise=True),
        {"beta_t": 1.0, "rate": 1.0, "noise_sd": 1.5},
        {"downtime": 1.0, "discount": 0.02},
    ),
    "wiener": ("wiener.M2", WIENER, {}),
    "signals": (
        "wiener.M2",
        {"mu_b": [1.0, -1.0], "cov": 0.0225 * np.eye(2), "sigma2": [2.0, 2.0]},
        {"threshold": [30, -30]},
    ),
    "path": (
        jaxdeg.model("path.linear", random=["rate", "level"], failure="both"),
        LINE | FAILS | {"sudden_link": 0.1},
        {"threshold": None},
    ),
}


@slow
@pytest.mark.parametrize("name", FAMILIES)
def test_a_plain_simulation_bears_out_the_chosen_policy(name):
    (model, params, more), rng = FAMILIES[name], np.random.default_rng(0)
    row = jaxdeg.maintain(model, params, **COSTS | more).table.loc["inspection"]
    level, sd = getattr(plain, name, plain.wiener)(rng)
    if name == "signals":
        level = np.maximum(level, plain.wiener(rng)[0])
    threshold = 30 - 0.5826 * (2 * plain.STEP) ** 0.5 * ("sigma2" in params and "mu_b" in params)
    life = plain.first(
        level >= (rng.normal(30, 2, (len(level), 1)) if name == "path" else threshold)
    )
    if name == "path":
        hazard = (np.exp(0.1 * level) * plain.STEP / 4000).cumsum(1)
        life = np.minimum(life, plain.first(hazard > rng.exponential(size=(len(level), 1))))

    def reading(columns):
        return level[:, columns] + sd * rng.normal(size=(len(level), len(columns)))

    limit = row["limit"] * (30 if name == "signals" else 1)
    cost, error = plain.cost_rate(reading, life, row["interval"], limit, COSTS | more)
    assert row["cost_rate"] == pytest.approx(cost, abs=3.5 * np.hypot(error, row["se"]))
    assert row["interval"] < 12 and error < 0.012 * cost


@slow
def test_ones_own_model_gets_every_row():
    params = {"rate": 2.0, "sigma2": 4.0, "noise": 1e-3}
    own = jaxdeg.maintain(guide_model(), params, **COSTS, interval=2.0, limit=20)
    same = {"mu_b": [2.0], "cov": [[0.0]], "sigma2": [4.0]}
    wanted = jaxdeg.maintain("wiener.M2", same, **COSTS, interval=2.0, limit=20)
    np.testing.assert_allclose(own.table["cost_rate"], wanted.table["cost_rate"], rtol=0.02)


@slow
@pytest.mark.parametrize(
    ("model", "params", "name", "rtol"),
    [("gamma.M3", TRUTH, "beta_t", 1e-3), ("wiener.M2", WIENER, "mu_b", 0.15)],
)
def test_the_cost_is_a_pure_function_with_a_slope(model, params, name, rtol, x64):
    held = functools.partial(jaxdeg.maintain, model, **COSTS, interval=4.0, limit=22, age=15)
    policy = held(params)
    whole = policy._result.params
    ends = [
        held(params | {name: np.array(params[name]) * x}).table["cost_rate"]
        for x in (1 - rtol / 3, 1 + rtol / 3)
    ]
    for row in ("age", "inspection"):
        cost = jax.jit(jax.value_and_grad(lambda x, row=row: policy.cost(whole | {name: x}, row)))
        value, slope = cost(whole[name])
        wanted, error = policy.table.loc[row, ["cost_rate", "se"]]  # which has more units behind it
        assert value == pytest.approx(wanted, rel=1e-6, abs=6 * error)
        assert slope.item() == pytest.approx((ends[1] - ends[0])[row] / (2 * rtol / 3), rel=rtol)


@functools.cache
def pilot():
    return jaxdeg.fit(
        jaxdeg.simulate("gamma.M3", TRUTH, units=20, times=range(2, 17, 2)), "gamma.M3"
    )


@gammas
@slow
def test_a_fit_gives_intervals_and_advice():
    policy = jaxdeg.maintain(fit := pilot(), **COSTS)
    table, row = policy.table, policy.table.loc["inspection"]
    assert ((table["lower"] < table["cost_rate"]) & (table["cost_rate"] < table["upper"])).all()
    with jax.enable_x64(True):
        assert row["lower"] < policy.cost(TRUTH) < row["upper"]
    advice, last = policy.advice(), fit.data.to_frame().groupby("unit")["value"].last()
    wanted = np.select([last >= 30, last >= row["limit"]], ["failed", "replace now"], "inspect")
    assert (advice["action"][last.index] == wanted).all() and len(set(wanted)) == 3
    unit = advice.index[advice["action"] == "inspect"][0]
    assert advice["when"][unit] == pytest.approx(16 + row["interval"])
    assert advice["risk"][unit] == pytest.approx(fit.remaining_life(unit, 30).cdf(row["interval"]))


@gammas
@slow
def test_a_posterior_chooses_by_its_mean_cost():
    posterior = quiet(jaxdeg.sample, pilot().data, "gamma.M3", chains=2, warmup=200, draws=200)
    policy, sure = jaxdeg.maintain(posterior, **COSTS), jaxdeg.maintain(pilot(), **COSTS)
    assert policy.table["age"]["age"] < sure.table["age"]["age"]  # doubt makes it more careful
    assert (policy.table["lower"] < sure.table["cost_rate"]).all()
    assert (policy.table["upper"] > sure.table["cost_rate"]).all()
    off = posterior.demand([5, 10], 30) - pilot().demand([5, 10], 30)
    assert off.abs().max().max() <= 1 and len(policy.advice()) == 20


@gammas
@slow
def test_demand_counts_first_failures_and_renewals():
    fit, rng = pilot(), np.random.default_rng(0)
    running = fit.remaining_lives(30, method="wald").dropna(subset="median").index
    wanted = sum(fit.remaining_life(x, 30).cdf([0, 5, 20]) for x in running)
    found = fit.demand([0, 5, 20], 30)
    np.testing.assert_allclose(found["expected"], wanted, rtol=1e-6)
    assert (found["lower"] <= wanted).all() and (wanted <= found["upper"]).all()

    shares = np.linspace(1e-4, 1 - 1e-4, 2000)
    ends = rng.choice(fit.lifetime(30).ppf(shares), (50_000, 14)).cumsum(1)
    counts = (ends[..., None] <= [15, 100]).sum(1)
    found = fit.demand([15, 100], 30, units=1000, replace=True)
    assert found["expected"][15] == pytest.approx(1000 * fit.lifetime(30).cdf(15), rel=1e-4)
    assert found["expected"][100] == pytest.approx(1000 * counts[:, 1].mean(), rel=0.004)
    by_chance = 2 * 1.645 * counts.std(0) * 1000**0.5
    assert (found["upper"] - found["lower"] > 3 * by_chance).all()

    firsts = np.array([rng.choice(fit.remaining_life(x, 30).ppf(shares), 50_000) for x in running])
    later = (firsts[..., None] + np.pad(ends[:, :6], [(0, 0), (1, 0)]) <= 40).sum((0, 2)).mean()
    assert fit.demand(40, 30, replace=True)["expected"].item() == pytest.approx(later, rel=0.005)


@gammas
@slow
def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pilot().save("fit.json")
    costs = ["--planned-cost", "1", "--failure-cost", "8", "--inspection-cost", "0.05"]
    outputs = ["--json", "--report", "r.html", "--out", "advice.csv"]
    assert main(["maintain", "fit.json", "--threshold", "30", *costs, *outputs]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["best"] == "inspection" and len(pd.read_csv("advice.csv")) == 20
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index(found["decision"]) < page.index("<img") < page.index("replace now")
    flags = ["--threshold", "30", "--demand", "5,10", "--intervals", "wald", "--json"]
    assert main(["predict", "fit.json", *flags]) == 0
    assert [x["horizon"] for x in json.loads(capsys.readouterr().out)["demand"]] == [5, 10]
