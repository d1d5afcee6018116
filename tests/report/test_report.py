import base64
import dataclasses
import io
import re

import pytest
from matplotlib.figure import Figure

import jaxdeg
from jaxdeg.cli.main import main
from tests.support import ROOT, example, quiet

LABEL = r"<script>$\bad{$"


def labelled():
    frame = example("ig.M3").to_frame()
    return frame.assign(unit=LABEL + frame.unit.astype(str), signal=LABEL)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "late"), [("gamma.M3", 29), ("wiener.M2", 29), ("wiener.M2", 3)])
def test_fitted_means_begin_where_a_model_does(name, late):
    model = jaxdeg.model("gamma.M3", stress=["temp_c"])
    truth = {"alpha_t": 1, "beta_t": 4, "rate": 4, "rate_cv2": 0.04, "stress_temp_c": 0.2}
    design = {"units": 29, "times": [0.452, *range(1, 8)], "stress": {"temp_c": [40, 60]}}
    frame = jaxdeg.simulate(model, truth, **design).to_frame()
    data = jaxdeg.read(frame[(frame["time"] > 0) | (frame["unit"] > late)])
    ax = jaxdeg.plots.paths(quiet(jaxdeg.fit, data, jaxdeg.model(name, stress=["temp_c"])))
    assert [x.get_xdata()[0] for x in ax.lines if x.get_linewidth() == 2] == [0.452] * 2


def test_a_mean_that_runs_far_past_the_readings_does_not_flatten_them():
    fit = jaxdeg.fit(example("ig.M3"), "ig.M3")
    values = fit.data.value
    steep = dataclasses.replace(fit, params=fit.params | {"alpha_t": 3 * fit.params["alpha_t"]})
    ax = jaxdeg.plots.paths(steep)
    low, high = ax.get_ylim()
    assert max(ax.lines[-1].get_ydata()) > 20 * values.max()
    assert low < values.min() < values.max() < high
    assert high - low < 4 * (values.max() - values.min())


def test_plots_draw_on_the_axes_given_and_leave_labels_as_text():
    fit, plots = jaxdeg.fit(jaxdeg.read(labelled()), "ig.M3", trace=True), jaxdeg.plots
    posterior = jaxdeg.load(ROOT / "tests" / "fixtures" / "posterior-v1.json")
    figure = Figure()
    calls = [
        (plots.paths, fit, 12),
        (plots.split, fit),
        (plots.forecast, fit, LABEL + "1"),
        (plots.qq, fit),
        (plots.pit, fit),
        (plots.trace, fit),
        (plots.chains, posterior),
    ]
    for (plot, *args), ax in zip(calls, figure.subplots(len(calls)), strict=True):
        assert plot(*args, ax=ax) is ax
        assert ax.has_data()
    figure.savefig(io.BytesIO(), format="png")
    assert figure.axes[0].get_ylabel() == LABEL
    assert "<script>" not in fit._repr_html_() + fit.data._repr_html_()


@pytest.mark.slow
def test_from_a_spreadsheet_to_a_report(tmp_path, capsys):
    labelled().drop(columns="usage").to_excel(tmp_path / "wear.xlsx", index=False)
    assert (
        main(
            [
                "fit",
                str(tmp_path / "wear.xlsx"),
                "--threshold",
                "15",
                "--report",
                str(tmp_path / "out.html"),
            ]
        )
        == 0
    )
    assert "lowest AIC" in capsys.readouterr().out
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "What was read",
        "Model comparison",
        "Estimates",
        "Checks of fit",
        "Life",
        "Remaining life",
    ]
    assert "<script" not in page and "http" not in page.replace("http-equiv", "")
    pictures = [base64.b64decode(x).decode() for x in re.findall('base64,(.*?)"', page)]
    assert len(pictures) == 6 and "levelling off" in pictures[4]
    assert not any("<script" in picture for picture in pictures)


@pytest.mark.slow
def test_a_destructive_test_has_no_remaining_life_in_its_report(tmp_path):
    fit = quiet(jaxdeg.fit, example("block.both"), "block.both")
    jaxdeg.write_report(fit, tmp_path / "out.html", [60, 90, 120], method="wald")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "<h2>Life</h2>" in page and "Remaining life" not in page
