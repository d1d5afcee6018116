import contextlib
import dataclasses
import json
import os
import subprocess
import sys

import pytest

import jaxdeg
from jaxdeg.cli.fit import setup_record
from jaxdeg.cli.main import main
from tests.support import PAPER, data_path, example, heated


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


def test_simulate_fit_save_and_predict_for_new_readings(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = [f"--param={pair}" for pair in ("alpha_t=1.2", "beta_t=4", "kappa=5", "sigma2=0.5")]
    assert (
        main(["simulate", "--model=ig.M3", *truth, "--units=12", "--inspections=10", "--out=a.csv"])
        == 0
    )
    assert main(["fit", "a.csv", "--model=ig.M3", "--save=fit.json"]) == 0
    assert main(["fit", "a.csv", "--model=ig.M3", "--save=a.csv"]) == 2
    (tmp_path / "new.csv").write_text("unit,time,value\n=new,0,0\n=new,4,5\nworn,0,0\nworn,9,21\n")
    capsys.readouterr()
    assert (
        main(
            [
                "predict",
                "fit.json",
                "new.csv",
                "--threshold=20",
                "--intervals=wald",
                "--json",
                "--out=left.csv",
            ]
        )
        == 0
    )
    new, worn = json.loads(capsys.readouterr().out)["remaining_life"]
    left = jaxdeg.load("fit.json").remaining_life("=new", 20, data=jaxdeg.read("new.csv"))
    assert new["median lower"] < new["median"] == pytest.approx(left.median())
    assert worn["note"] == "already past the threshold"
    assert "\n'=new," in (tmp_path / "left.csv").read_text()


@pytest.mark.slow
def test_compare_sample_and_plan(wear, tmp_path, capsys):
    def run(*args):
        assert main([*args, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert [row["model"] for row in run("compare", wear, "--model=ig.M4,ig.M3")] == [
        "ig.M3",
        "ig.M4",
    ]
    saved = str(tmp_path / "saved.json")
    drawn = run(
        "sample", wear, "--model=ig.M3", "--backend=gibbs", "--threshold=30", "--save", saved
    )
    assert (
        run("predict", saved, "--threshold=30")["life"][0]["estimate"]
        == drawn["life"]["B10"]["median"]
    )
    run("fit", wear, "--model=ig.M3", "--save", saved)
    assert (
        len(
            run("plan", saved, "--units=10", "--inspections=3", "--length=9", "--threshold=30")[
                "times"
            ]
        )
        == 3
    )


@pytest.mark.slow
def test_a_first_fit_compiles_little_and_similar_data_reuses_it(tmp_path):
    def programs(units):
        example("ig.M3", units=units, ragged=True).to_frame().to_csv(
            tmp_path / "f.csv", index=False
        )
        command = [sys.executable, "-m", "jaxdeg", "fit", str(tmp_path / "f.csv"), "--model=ig.M3"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
        subprocess.run(
            command,
            env=environment | {"JAXDEG_CACHE": str(tmp_path / "cache")},
            check=True,
            capture_output=True,
        )
        return set((tmp_path / "cache").glob("*-cache"))

    first = programs(13)
    assert 1 <= len(first) <= 5
    assert programs(15) == first


@pytest.mark.slow
def test_a_terminal_is_told_what_the_wait_is_for(wear, tmp_path):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "jaxdeg", "fit", wear, "--value=depth", "--model=ig.M3"]
    environment = os.environ | {"JAXDEG_CACHE": ""}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as run:
        os.close(theirs)
        shown = ""
        with open(ours, encoding="utf-8") as terminal, contextlib.suppress(OSError):
            for line in terminal:  # Linux ends a closed terminal with an error
                shown += line
        printed = run.stdout.read()
    assert shown.index("Working: 0 s") < shown.index("Compiling")
    assert b"Working" not in printed


def test_a_field_of_ones_own_model_is_not_taken_for_a_stress():
    @dataclasses.dataclass(frozen=True)
    class Own(jaxdeg.Gamma):
        reference: float = 1.0

    assert setup_record(Own()) == {}
    assert setup_record(heated("gamma.M3"))["stress_on"] == "time"
