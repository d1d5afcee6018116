import json
import subprocess
import sys

import pytest

import jaxdeg
from jaxdeg.cli.main import main
from tests.support import PAPER, data_path, example


@pytest.fixture
def wear(tmp_path):
    frame = example("ig.M3").to_frame().rename(columns={"value": "depth"})
    frame.to_csv(tmp_path / "wear.csv", index=False)
    return str(tmp_path / "wear.csv")


def test_json(wear, capsys):
    assert main(["fit", wear, "--value", "depth", "--model", "ig.M3", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record.keys() >= {"model", "params", "loglik", "aic", "bic", "n_params", "converged"}
    assert record["loglik"] == pytest.approx(jaxdeg.fit(example("ig.M3"), "ig.M3").loglik)


def test_coating_from_file_to_life(capsys):
    assert (
        main(["fit", str(data_path("coating.csv")), "--model", "ig.M0", "--threshold", "40"]) == 0
    )
    out, err = capsys.readouterr()
    assert all(word in out for word in ("-269.9226", "on the boundary", "B10"))
    assert "5 of 204 readings" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--value", "dept", "--model", "ig.M3"], "Did you mean 'depth'"),
        (["--value", "depth", "--model", "ig.M9"], "no model"),
        (["--value", "depth", "--model", "ig.M3", "--threshold", "ten"], "takes numbers"),
        (["--value", "depth", "--model", "ig.M3", "--threshold", "-1"], "already passed"),
        (["--modle", "ig.M3"], "--modle"),
    ],
)
def test_bad_input_exits_2(wear, capsys, flags, message):
    assert main(["fit", wear, *flags]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err


def test_a_failed_fit_exits_3(tmp_path, capsys):
    data = jaxdeg.simulate("ig.M0", PAPER, units=12, times=range(1, 11), usage=3.0)
    data.to_frame().to_csv(tmp_path / "f.csv", index=False)
    assert main(["fit", str(tmp_path / "f.csv"), "--model", "ig.M1", "--clock", "linear"]) == 3
    assert "NOT CONVERGED" in capsys.readouterr().out


@pytest.mark.slow
def test_demo(capsys):
    assert main(["demo"]) == 0
    assert "ig.M0: inverse Gaussian" in capsys.readouterr().out


def test_help_imports_no_jax_and_a_fit_changes_no_setting():
    script = """
import sys
from jaxdeg.cli.main import main
assert main(["fit", "--help"]) == 0 and "jax" not in sys.modules
import jax, jaxdeg
jaxdeg.simulate("ig.M4", dict(alpha_t=1, beta_t=1, gamma=1), units=2, times=[1, 2])
assert not jax.config.jax_enable_x64
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--threshold" in done.stdout
