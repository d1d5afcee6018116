"""Policies at their extremes, which must come to simpler ones."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxdeg

pytestmark = pytest.mark.xdist_group("limits of maintenance")
ONES = {"alpha_t": 1.0, "beta_t": 1.0, "rate": 1.0}
COSTS = {"threshold": 30, "planned": 1, "failure": 8, "inspection": 0.05}
policy = functools.partial(jaxdeg.maintain, "gamma.M4", ONES, **COSTS)
discounts = st.floats(-3, 0.7).map(lambda x: 10**x) | st.just(0.0)
few = settings(max_examples=12)


def by_age(age, discount):
    """The cost rate, by SciPy's adaptive quadrature."""

    def integral(tail):
        end = min(age, 150)
        return integrate.quad(
            lambda t: tail(t, 30) * np.exp(-discount * t), 0, end, epsabs=0, points=[min(end, 5)]
        )[0]

    late, end = np.exp(-discount * min(age, 150)), min(age, 150)
    failures = late * special.gammaincc(end, 30) + discount * integral(special.gammaincc)
    return (8 * failures + late * special.gammainc(end, 30)) / integral(special.gammainc)


@few
@given(discounts, st.floats(1, 60))
def test_the_first_two_rows_hold_under_any_discount(discount, age):
    found = policy(discount=discount, age=age, inspection=None).table["cost_rate"]
    assert found.tolist() == pytest.approx(
        [by_age(np.inf, discount), by_age(age, discount)], 1e-3, 0
    )


@few
@given(discounts, st.floats(2.1, 9).map(lambda x: 10**x), st.floats(1, 40))
def test_inspections_that_never_come_are_running_to_failure(discount, interval, limit):
    found = policy(discount=discount, interval=interval, limit=limit)
    assert found.table["cost_rate"]["inspection"] == pytest.approx(
        by_age(np.inf, discount), 0.01, 1e-9
    )


@few
@given(discounts, st.floats(5, 50))
def test_a_limit_that_every_unit_meets_is_replacing_by_age(discount, interval):
    found = policy(discount=discount, interval=interval, limit=0, inspection=0).table["cost_rate"]
    assert found["inspection"] == pytest.approx(by_age(interval, discount), 0.01, 1e-9)


@pytest.mark.parametrize("discount", [0.1, 0.5, 2, 20])
def test_no_cost_is_negative_and_nothing_is_saved_on_failures_that_hardly_count(discount):
    found = policy(discount=discount)
    assert (found.table["cost_rate"] > 0).all()
    assert found.best == ("failure" if discount > 1 else found.table["cost_rate"].idxmin())
    assert found.table["saving"].max() < 0.9


def test_a_discounted_policy_against_a_sum_over_levels():
    """The density of the level at each inspection is carried on a fine grid."""
    interval, limit, discount, width = 10.0, 20, 0.5, 0.02
    levels, times = np.arange(width / 2, limit, width), np.linspace(0, interval, 401)
    at, mass, cost, length = np.zeros(1), np.ones(1), 0.0, 0.0
    for start in np.arange(4) * interval:
        failed = special.gammaincc(times[:, None], 30 - at) @ mass
        weights = np.exp(-discount * (start + times))
        cost += 8 * (
            weights[-1] * failed[-1] + discount * integrate.simpson(weights * failed, times)
        )
        length += integrate.simpson(weights * (mass.sum() - failed), times)
        sound = mass.sum() - failed[-1]
        at, mass = levels, width * stats.gamma.pdf(levels[:, None] - at, interval) @ mass
        cost += weights[-1] * (0.05 * sound + sound - mass.sum())
    found = policy(discount=discount, interval=interval, limit=limit).table["cost_rate"]
    assert found["inspection"] == pytest.approx(cost / length, rel=0.005)


def test_a_hidden_failure_that_is_never_found_costs_its_downtime():
    found = policy(interval=1e7, limit=20, downtime=0.7).table["cost_rate"]
    assert found["inspection"] == pytest.approx(0.7, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0, 0.2])
def test_a_simulated_cost_has_the_same_limit(discount):
    model, more = jaxdeg.model("gamma.M4", noise=True), {"interval": 3e4, "limit": 20}
    table = jaxdeg.maintain(model, ONES | {"noise_sd": 1}, **COSTS, **more, discount=discount).table
    assert table["cost_rate"]["inspection"] == pytest.approx(by_age(np.inf, discount), rel=0.02)
