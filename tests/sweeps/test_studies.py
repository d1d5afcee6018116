"""Studies of one's own estimator."""

import json
import shutil
from fractions import Fraction

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdeg
from jaxdeg.sweeps import summary
from jaxdeg.sweeps.digests import digest
from tests.support import ROOT, jit, quiet

slow = pytest.mark.slow
TRUTH = {"beta_t": 3.0, "rate": 2.0}
BASE = {
    "model": "gamma.M4",
    "clock": "linear",
    "truth": TRUTH,
    "design": {"units": 10, "inspections": 5},
    "replications": 400,
    "targets": {"functions": {"speed": lambda p: p["beta_t"] / p["rate"]}},
}


def moments(replicate):
    rise = replicate.arrays.value[:, -1] / replicate.arrays.time.max()
    half = 1.96 * rise.std() / rise.size**0.5
    ends = {"speed:lower": rise.mean() - half, "speed:upper": rise.mean() + half}
    return {"speed": rise.mean(), "fast": rise.mean() > 1.5} | ends


def first_unit(replicate):
    return {"speed": replicate.data.only(1).value[-1] / 5}


def study(*entries, **more):
    return BASE | {"fit": list(entries)} | more


def row(result, model, parameter):
    return result.summary.set_index(["model", "parameter"]).loc[model, parameter]


@pytest.fixture(scope="module")
def three():
    plain = {"estimator": first_unit, "traced": False, "label": "unit_1 | $x$"}
    return jaxdeg.sweep(study("gamma.M4", {"estimator": moments}, plain, intervals={}))


@pytest.mark.xdist_group("three-entries")
class TestThreeEntries:
    def test_an_estimate_is_scored_against_the_function_of_its_name(self, three):
        own, sd = row(three, "moments", "speed"), np.sqrt(3 / 4 / 5 / 10)
        assert own["truth"] == 1.5 and own["rmse"] == pytest.approx(sd, abs=4 * own["rmse_se"])
        covers = 2 * stats.t.cdf(1.96 * 0.9**0.5, 9) - 1
        assert own["coverage"] == pytest.approx(covers, abs=4 * own["coverage_se"])
        table = three.replicates().set_index(["model", "replicate"])["speed"]
        np.testing.assert_allclose(table["moments"], table["gamma.M4"], rtol=1e-7)
        assert table["unit_1 | $x$", 7] == three.dataset(7).only(1).value[-1] / 5

    def test_any_other_name_is_a_free_statistic(self, three):
        own, chance = row(three, "moments", "fast"), stats.gamma.sf(150, 150)
        assert own["mean"] == pytest.approx(chance, abs=4 * own["mean_se"])
        assert own["mean_se"] == pytest.approx(0.025, rel=0.02) and np.isnan(own["truth"])
        assert own[["q05", "q95"]].tolist() == [0, 1]

    def test_a_contrast_is_paired(self, three):
        same = three.contrast("moments", "gamma.M4").iloc[0]
        assert abs(same["difference"]) < 1e-7 and same["se"] < 1e-7 and same["pairs"] == 400
        own, other = (row(three, x, "speed") for x in ("moments", "gamma.M4"))
        assert same["coverage_difference"] == pytest.approx(own["coverage"] - other["coverage"])
        gap = three.contrast("unit_1 | $x$", "moments").iloc[0]
        wanted = np.sqrt(3 / 4 / 5) * (1 - 0.1**0.5)
        assert gap["rmse_difference"] == pytest.approx(wanted, abs=4 * gap["rmse_se"])
        with pytest.raises(jaxdeg.DataError, match="no model 'moment'"):
            three.contrast("moment", "gamma.M4")

    def test_the_table_keeps_a_label_as_text(self, three):
        own = row(three, "moments", "speed")
        cell = f"{own['rmse']:.4f} ({own['rmse_se']:.4f})"
        text, markdown, latex = (three.table(format=x) for x in ("text", "markdown", "latex"))
        assert all(cell in x for x in (text, markdown, latex))
        assert r"unit\_1 \| \$x\$" in markdown and r"unit\_1 | \$x\$" in latex
        assert r"coverage \%" in latex

    def test_the_figure_has_a_panel_for_each_quantity(self, three):
        figure = jaxdeg.plots.sweep(three, "rmse").figure
        assert [ax.get_title() for ax in figure.axes] == ["beta_t", "rate", "speed"]
        assert len(figure.axes[2].containers) == len(figure.legends[0].get_texts()) == 3
        plt.close(figure)


def test_failures_are_counted_and_the_first_exception_is_kept(tmp_path):
    def fussy(replicate):
        if (speed := first_unit(replicate)["speed"]) > 2:
            raise ValueError("too fast")
        return {"speed": speed if speed > 1 else np.nan}

    def lost(replicate):
        return {"speed": jnp.nan}

    config = study({"estimator": fussy, "traced": False}, {"estimator": lost}, replications=60)
    with pytest.warns(jaxdeg.FitWarning) as heard:
        result = jaxdeg.sweep(config | {"chunk_size": 7}, tmp_path)
    speeds = np.array([result.dataset(at).only(1).value[-1] / 5 for at in range(60)])
    first = (speeds > 2).argmax()
    assert f"replicate {first} of point 0: ValueError: too fast" in str(heard[0].message)
    assert result.exceptions["replicate"].tolist() == [first]
    assert result.summary["failed"].tolist() == [((speeds > 2) | (speeds <= 1)).sum(), 60]
    pd.testing.assert_frame_equal(quiet(jaxdeg.sweep, config, cores=1).summary, result.summary)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (lambda r: {"x": np.median(r.arrays.value)}, "could not be traced .* traced = false"),
        (lambda r: {"x": r.arrays.value}, r"x has shape \(10, 6\)"),
        (lambda r: 1.0, "must return a dict"),
        (lambda r: {"units": 1.0}, "have a column 'units'"),
        (first_unit, "replicate.data is for an entry with traced = false"),
    ],
)
def test_a_wrong_estimator_is_told_why(estimator, message):
    with pytest.raises(jaxdeg.DataError, match=message):
        jaxdeg.sweep(study({"estimator": estimator}, replications=2))


def test_stored_replicates_of_a_changed_function_are_not_used(tmp_path):
    def scaled(factor):
        return {"estimator": lambda r: {"speed": factor * moments(r)["speed"]}, "label": "own"}

    first = jaxdeg.sweep(study(scaled(1.0)), tmp_path, replications=5).replicates()
    again = jaxdeg.sweep(study(scaled(1.0)), tmp_path, replications=9).replicates()
    pd.testing.assert_frame_equal(again[:5], first)
    with pytest.raises(jaxdeg.DataError, match="code of the entry own has changed"):
        jaxdeg.sweep(study(scaled(1.1)), tmp_path)
    assert json.loads((tmp_path / "manifest.json").read_text())["devices"] == ["cpu"]


def test_a_digest_follows_all_that_a_function_reads():
    def made(source):
        exec(source, scope := {"__name__": "study", "np": np})
        return digest(scope["f"])

    source = "Z = {'z': np.array([1.96])}\ndef g(x, k=2): return k * x * Z['z']\n"
    source += "def f(r): return g(r) + 1"
    edits = [("1.96", "1.64"), ("k=2", "k=3"), ("k * x", "k / x"), ("+ 1", "+ 2")]
    assert len({made(source), *(made(source.replace(*x)) for x in edits)}) == 5
    assert made(f"# a comment\n\n{source}") == made(source)


@pytest.mark.parametrize("make", [stats.norm, lambda x: stats.norm(scale=x), Fraction])
def test_a_digest_follows_the_values_in_a_librarys_object(make):
    def closed(given):
        return lambda _: given

    first, again, other = (digest(closed(make(x))) for x in (1, 1, 2))
    assert first == again != other


def test_paired_points_share_their_draws():
    config = study("tests.sweeps.test_studies:moments", truth=TRUTH | {"rate": [2.0, 4.0]})
    config["fit"] = [{"estimator": config["fit"][0]}]
    paired, apart = (jaxdeg.sweep(config | {"paired": x}) for x in (True, False))
    np.testing.assert_allclose(paired.replicates(0)["speed"], 2 * paired.replicates(1)["speed"])
    errors = [x.contrast(0, 1).set_index("parameter").loc["speed", "se"] for x in (paired, apart)]
    assert errors[0] / errors[1] == pytest.approx(0.5 / 1.25**0.5, rel=0.2)


def test_an_endless_interval_is_counted_and_leaves_the_mean_length_alone():
    limits = {"x": 1.0, "x:lower": 0.0, "x:upper": [2.0, 3.0, 4.0, 1e30, np.inf]}
    table = pd.DataFrame({"model": "m", "status": 0, "boundary": False} | limits)
    [found] = summary.rows([table], {"m": summary.Entry({"x": 1.0}, {"wald": ""})})
    wanted = {"interval_length": 3, "median_length": 4, "unbounded": 2, "coverage": 1}
    assert {name: found[name] for name in wanted} == wanted


@slow
def test_lists_of_methods_and_thresholds_are_the_single_sweeps():
    def run(methods, thresholds):
        targets = {"quantities": ["B10"], "threshold": thresholds}
        asked = {"method": methods, "of": ["B10", "rate"]}
        return jaxdeg.sweep(
            BASE | {"targets": targets, "intervals": asked}, replications=20
        ).summary

    both, figures = (
        run(["profile", "wald"], [6, 9]),
        ["truth", "bias", "coverage", "interval_length"],
    )
    for method, threshold in (("profile", 9), ("wald", 6)):
        own = both[(both["method"] == method) & (both["threshold"].fillna(threshold) == threshold)]
        alone = run(method, threshold)[1:]
        assert own["parameter"].tolist() == ["rate", "B10"]
        np.testing.assert_allclose(own[figures], alone[figures], rtol=1e-6)


@slow
def test_remaining_lives_are_scored_against_each_units_future():
    """With so many units the estimates are all but true, and so are the bands."""
    config = BASE | {"design": {"units": 200, "inspections": 5}, "replications": 30}
    config["targets"] = {"threshold": 12, "remaining_at": [0, 4]}
    result = jaxdeg.sweep(config)
    new, later = (row(result, "gamma.M4", f"remaining({x})") for x in (0, 4))
    # A gamma process passes a far level after (rate·level + 1/2)/beta on average, with this sd.
    assert new["truth"] == pytest.approx(24.5 / 3, abs=0.1)
    assert new["rmse"] == pytest.approx(24**0.5 / 3, abs=0.08) and later["rmse"] < 0.8 * new["rmse"]
    for own in (new, later):
        assert own["coverage"] == pytest.approx(0.95, abs=4 * own["coverage_se"])
    in_chunks = jaxdeg.sweep(config | {"chunk_size": 7}).replicates()
    pd.testing.assert_frame_equal(in_chunks, result.replicates(), check_exact=True)


@slow
def test_a_cluster_runs_functions_that_it_cannot_import():
    from distributed import Client

    factor = 2.0
    config = study(
        {"estimator": lambda r: {"speed": factor * moments(r)["speed"]}, "label": "traced"},
        {"estimator": first_unit, "traced": False},
        replications=40,
        chunk_size=16,
    )
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as own:
        remote = jaxdeg.sweep(config, scheduler=own)
    pd.testing.assert_frame_equal(remote.replicates(), jaxdeg.sweep(config).replicates())


@slow
def test_a_version_6_folder_opens_and_extends(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "sweep-v6", tmp_path / "old")
    stored = pd.read_parquet(folder / "replicates")
    config = json.loads((folder / "manifest.json").read_text())["config"]
    result = quiet(jaxdeg.sweep, config, folder, replications=6)
    pd.testing.assert_frame_equal(result.replicates(0)[:4], stored[:4])
    assert set(result.summary["method"]) > {"wald", "profile"}


@slow
def test_the_pure_covariance_and_intervals_are_those_of_a_fit(x64):
    truth = {"alpha_t": 1.2, "beta_t": 4.0, "kappa": 5.0, "sigma2": 0.5}
    model, sets = jaxdeg.model("ig.M3"), []
    for seed, spread in enumerate((0.5, 0.0, 0.0, 0.0)):
        sets.append(
            jaxdeg.simulate(model, truth | {"sigma2": spread}, units=8, times=range(6), seed=seed)
        )
    arrays, of = model.prepare(sets[0]), lambda p: p["beta_t"] / p["kappa"]

    @jit
    @jax.vmap
    def pure(value):
        best = jaxdeg.maximize(model, own := model.refill(arrays, value))
        each = [jaxdeg.interval(model, own, best, of, x, 0.9) for x in ("wald", "profile")]
        edge = jaxdeg.interval(model, own, best, lambda p: p["sigma2"], "wald")
        return jaxdeg.covariance(model, own, best), each, edge.status

    covs, intervals, edges = pure(np.stack([model.prepare(x).value for x in sets]))
    fits = [jaxdeg.fit(x, model) for x in sets]
    assert [bool(x) for x in edges] == [bool(x.at_boundary) for x in fits] and edges.any()
    for at, fit in enumerate(fits):
        np.testing.assert_allclose(covs[at], fit.cov_params(), rtol=1e-5)
        errors = quiet(fit.confint)["se"]
        np.testing.assert_allclose(np.sqrt(np.diag(fit.cov_params())), errors, rtol=1e-8)
        for method, found in zip(("wald", "profile"), intervals, strict=True):
            wanted = fit.confint(0.9, method, of=of)[["lower", "upper"]].iloc[0]
            np.testing.assert_allclose([found.lower[at], found.upper[at]], wanted, rtol=1e-3)


@slow
@pytest.mark.filterwarnings("ignore")
def test_observe_gives_arviz_a_term_for_each_unit(x64):
    import arviz
    from numpyro.infer import MCMC, NUTS

    model = jaxdeg.model("gamma.M4", clock="linear")
    arrays = model.prepare(jaxdeg.simulate(model, TRUTH, units=12, times=range(6)))

    def own():
        jaxdeg.bayes.observe(model, jaxdeg.bayes.sample_params(model, arrays), arrays)

    mcmc = MCMC(NUTS(own), num_warmup=200, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0))
    found = arviz.from_numpyro(mcmc, log_likelihood=True)
    terms = model.unit_log_likelihoods({k: x[0] for k, x in mcmc.get_samples().items()}, arrays)
    np.testing.assert_allclose(found.log_likelihood["readings"][0, 0], terms)
    assert arviz.loo(found).n_data_points == 12
