"""Many units at once give what each gives alone."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxdeg
from jaxdeg.analysis.estimation import ready
from jaxdeg.analysis.fleet import Running
from jaxdeg.analysis.result import Result
from jaxdeg.cli.main import main
from jaxdeg.data.errors import AlreadyPassed
from jaxdeg.life.lifetime import Lifetime
from jaxdeg.stress import arranged
from tests.noisy_wiener import NoisyWiener
from tests.support import example, heated, quiet, truth

slow = pytest.mark.slow
IG = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}


def alone(fit, data, unit, threshold, method):
    how = {"of": ["B10", "median"], "threshold": threshold, "unit": unit, "data": data}
    return quiet(fit.confint, method=method, **how).iloc[:, :3].to_numpy().ravel()


def case(name):
    if name == "stress":
        model = jaxdeg.model("ig.M3", stress=["temp_c"])
        design = {"units": 20, "times": range(1, 9), "stress": {"temp_c": [40, 60]}}
        return model, jaxdeg.simulate(model, IG | {"stress_temp_c": 0.1}, **design)
    if name == "path":
        model = jaxdeg.model("path.linear", random=["rate", "level"])
        truth = {"rate": 1, "level": 0, "cov": [[0.04, 0], [0, 0.1]], "noise_sd": 0.2}
        return model, jaxdeg.simulate(model, truth, units=20, times=range(1, 9))
    if name == "wiener.M2":
        truth = {"mu_a": 0, "mu_b": 1, "cov": [[0, 0], [0, 0.04]], "sigma2": 0.05}
        return name, jaxdeg.simulate(name, truth, units=20, times=range(1, 9))
    return name, example(name, units=20)


@pytest.mark.parametrize(
    "name", ["ig.M3", *(pytest.param(x, marks=slow) for x in ("gamma.M0", "wiener.M2", "stress"))]
)
def test_a_batch_agrees_with_each_unit(name):
    model, data = case(name)
    fit, frame = quiet(jaxdeg.fit, data, model), data.to_frame()
    frame = frame[frame.groupby("unit").cumcount() <= 2 + frame["unit"] % 7]
    new, ends = jaxdeg.read(frame), frame.groupby("unit")["value"].last()
    threshold = ends.nlargest(2).mean()
    table = fit.remaining_lives(threshold, data=new, method="wald")
    assert table["note"][ends.idxmax()] == "already past the threshold"
    assert table["median"].count() == 19
    near = fit.remaining_lives(threshold, data=new)
    for unit in ends.nsmallest(12).index[::4]:
        wald, profile = (alone(fit, new, unit, threshold, x) for x in ("wald", "profile"))
        np.testing.assert_allclose(table.loc[unit].iloc[1:7].astype(float), wald, rtol=1e-5)
        error = near.loc[unit].iloc[1:7].to_numpy(float) - profile
        assert np.abs(error).max() < 0.15 * (profile[5] - profile[4])


def test_axes_by_name_are_near_the_profile_and_are_the_fleets():
    fit = jaxdeg.fit(example("ig.M3", units=20), "ig.M3")
    how = {"of": ["kappa", "sigma2", "B10", "R(20)"], "threshold": 30}
    near, profile = (fit.confint(method=x, **how).iloc[:, 1:3] for x in ("axes", "profile"))
    assert ((near - profile).abs().max(axis=1) < 0.15 * (profile["upper"] - profile["lower"])).all()
    row = fit.remaining_lives(30).loc[3].iloc[1:7].astype(float)
    np.testing.assert_allclose(row, alone(fit, fit.data, 3, 30, "axes"), rtol=1e-8)


@slow
def test_a_fleet_of_paths_leaves_out_those_whose_true_level_is_past():
    model, data = case("path")
    fit, ends = jaxdeg.fit(data, model), data.to_frame().groupby("unit")["value"].last()
    table, past = fit.remaining_lives(ends.median()), []
    for unit in ends.index:
        try:
            median = quiet(fit.remaining_life, unit, ends.median()).ppf(0.5)
            assert table["median"][unit] == pytest.approx(median, rel=1e-8)
        except jaxdeg.DataError:
            past.append(unit)
    assert 3 < len(past) <= 10
    assert table.index[table["note"] == "already past the threshold"].tolist() == past


class NoisyWienerAhead(NoisyWiener):
    name = "NoisyWiener"

    def remaining_survival(self, params, time, threshold, unit):
        return self.survival(params, time, threshold - unit.value[0, -1])


BATCHED = {
    "usage": jaxdeg.model("ig.M0"),
    "signals": jaxdeg.model("wiener.M2"),
    "noise": jaxdeg.model("wiener.M2", noise=True),
    "filter": jaxdeg.model("gamma.M4", noise=True),
    "path": jaxdeg.model("path.exponential", random=["rate"]),
    "time": heated("gamma.M3"),
    "rate": heated("gamma.M3", "rate"),
    "own": NoisyWienerAhead(),
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[slow] * (x != "usage")) for x in BATCHED])
def test_units_taken_together_are_those_taken_alone(name, x64):
    """Some are read once, some lack a signal, and some are past the threshold."""
    inspections = 30 if name == "path" else 5
    data = example(model := BATCHED[name], ragged=True, units=24, inspections=inspections)
    model, data, arrays, _ = ready(model, data)
    fit = Result(model, data, arrays, {k: np.array(x) for k, x in truth(model).items()}, ())
    is_cut = (data.unit < 2) & ~data.begins_path() | (data.unit == 2) & (data.signal == 2)
    new, times = data.take(np.flatnonzero(~is_cut)), data.time.max() * np.array([0.1, 0.6])
    threshold = [np.quantile(data.value[data.signal == j], 0.93) for j in range(len(data.signals))]
    options = {"signal": data.signals[0]} if len(data.signals) > 1 else {}

    def alone(unit):
        try:
            return Lifetime(fit._remaining(threshold, unit, new, **options), fit.params).cdf(times)
        except AlreadyPassed:
            return times * np.nan

    together = Running(fit, threshold, new, options).failing(fit.params, times)
    assert 8 < np.isfinite(together[:, 0]).sum() < 24
    np.testing.assert_allclose(together, list(map(alone, new.units)), rtol=1e-6, atol=1e-12)


def test_a_boundary_and_a_renewal():
    fits = (
        quiet(
            jaxdeg.fit,
            jaxdeg.simulate("ig.M3", IG | {"sigma2": 0}, units=12, times=range(1, 11), seed=k),
            "ig.M3",
        )
        for k in range(20)
    )
    fit = next(fit for fit in fits if fit.at_boundary)
    frame = fit.data.to_frame()
    frame.loc[(frame["unit"] == 3) & (frame["time"] > 6), "value"] -= frame["value"][28]
    new = jaxdeg.read(frame)
    table = fit.remaining_lives(30, data=new)
    assert "renewed" in table["note"][3]
    for unit in (1, 2, 3):
        profile = alone(fit, new, unit, 30, "profile")
        error = table.loc[unit].iloc[1:7].to_numpy(float) - profile
        assert np.abs(error).max() < 0.15 * (profile[5] - profile[4])
    with pytest.raises(jaxdeg.DataError, match="boundary"):
        fit.remaining_lives(30, method="wald")


@slow
def test_the_command_names_the_method_for_a_fleet(tmp_path, capsys):
    file, saved, out = (str(tmp_path / x) for x in ("fleet.csv", "fit.json", "left.csv"))
    jaxdeg.fit(example("ig.M3"), "ig.M3").save(saved)
    jaxdeg.simulate("ig.M3", IG, units=300, times=[1, 2, 3]).to_frame().to_csv(file, index=False)
    assert main(["predict", saved, file, "--threshold=30", "--out", out, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["remaining_life_method"] == "axes"
    assert pd.read_csv(out)["B10 lower"].count() == 300


@pytest.mark.slow
def test_the_fitted_data_is_not_gone_through_for_each_unit(monkeypatch):
    model, sizes = heated("ig.M3"), []
    fit = jaxdeg.fit(example(model, units=60), model)
    profiles_of = arranged.profiles_of
    arranged.Arranged.meet.cache_clear()
    monkeypatch.setattr(
        arranged, "profiles_of", lambda x, *rest: sizes.append(len(x)) or profiles_of(x, *rest)
    )
    assert fit.remaining_lives(200)["B10"].notna().all()
    assert 0 < sizes.count(len(fit.data)) < 6


@pytest.mark.parametrize(
    ("model", "values", "threshold", "within"),
    [
        ("ig.M3", IG, 30, 1e-5),
        pytest.param(  # under which some units never fail
            jaxdeg.model("path.saturating", fixed={"level": 0}),
            {"size": 12.0, "rate": 0.15, "cov": np.diag([0.04, 0.02]), "noise_sd": 0.3},
            12,
            2e-3,
            marks=slow,
        ),
    ],
)
def test_a_large_fleet_gives_what_its_parts_do(model, values, threshold, within):
    few, many = (jaxdeg.simulate(model, values, units=n, times=range(1, 11)) for n in (20, 700))
    fit, frame = quiet(jaxdeg.fit, few, model), many.to_frame()
    parts = [jaxdeg.read(x) for _, x in frame.groupby(many.unit < 350, sort=False)]
    whole, *each = (quiet(fit.remaining_lives, threshold, data=x) for x in (many, *parts))
    assert np.isfinite(whole["median"]).sum() > 200
    np.testing.assert_allclose(whole.iloc[:, 1:7], pd.concat(each).iloc[:, 1:7], rtol=within)
