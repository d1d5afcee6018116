"""Reading what a table says of its gauge, and refusing what a model cannot use."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdeg
from jaxdeg.data import gauge
from tests.support import example, truth

TABLE = pd.DataFrame({"unit": np.repeat([1, 2], 4), "time": [0, 1, 2, 3] * 2})


def read(values, **options):
    return jaxdeg.read(TABLE.assign(value=values, **options.pop("more", {})), **options)


@given(
    st.lists(st.sampled_from([-1, 0, 1]), min_size=8, max_size=8),
    st.sampled_from(["<>", "≤≥"]),
    st.sampled_from(".,"),
)
def test_signs_and_a_column_say_the_same(sides, signs, decimal):
    values = np.arange(8) - 2.5
    cells = [
        f"{['', signs[1], signs[0] + ' '][s]}{x}".replace(".", decimal)
        for s, x in zip(sides, values, strict=True)
    ]
    data = read(cells)
    for each in (data, jaxdeg.read(data.to_frame().iloc[::-1])):
        assert (each.value.tolist(), each.sides.tolist()) == (values.tolist(), sides)


def test_a_column_of_another_name_and_its_mistakes():
    words = ["exact", "Left", "", None, "exact", "exact", "exact", "RIGHT"]
    assert read(range(8), more={"flag": words}, censored="flag").sides.tolist() == [
        0,
        -1,
        *[0] * 5,
        1,
    ]
    with pytest.raises(
        jaxdeg.DataError, match=r"'below' in column 'censored' at row 8 .* exact, left"
    ):
        read(range(8), more={"censored": [*words[:7], "below"]})
    with pytest.raises(jaxdeg.DataError, match=r"row 2 .* other side"):
        read([0, ">1", *range(2, 8)], more={"censored": words})
    with pytest.warns(jaxdeg.DataWarning, match="write exact, left or right"):
        assert read(range(8), more={"censored": [0, 1] * 4}).censored is None
    with pytest.raises(jaxdeg.DataError, match="not a finite number"):
        jaxdeg.read(TABLE.assign(value=1, time=["<1", 1, 2, 3] * 2))
    with pytest.raises(jaxdeg.DataError, match="smallest step"):
        read(range(8), resolution=-1)


def test_which_first_readings_are_exact():
    assert gauge.is_exact(read([5, 6, 7, 8] * 2)).sum() == 2
    assert not gauge.is_exact(read(range(8))).any()
    assert gauge.is_exact(read(range(8), start=0)).tolist() == [True, *[False] * 7]
    vague = ["<1", "<1", 2, 3] * 2
    assert not gauge.is_exact(read(vague)).any()
    assert gauge.is_exact(read(vague, start=0)).sum() == 2
    with pytest.warns(jaxdeg.DataWarning, match="4 censored readings came before"):
        jaxdeg.model("gamma.M4").prepare(read(vague))


@pytest.mark.parametrize("width", [0.05, 2.0])
def test_a_coarse_grid_is_noted_and_a_fine_one_is_not(width):
    frame = example("ig.M4").to_frame()
    notes = jaxdeg.read(frame.assign(value=(frame["value"] / width).round() * width + 0.3)).notes
    assert any("resolution=2." in note for note in notes) == (width == 2)


def test_models_refuse_what_they_cannot_use():
    censored = read([0, "<1", 2, 3] * 2)
    for name in ("wiener.M2", jaxdeg.model("wiener.M2", noise=True), "block.none"):
        with pytest.raises(jaxdeg.DataError, match=r"cannot use censored|more than once|once"):
            jaxdeg.fit(censored, name)
    with pytest.raises(jaxdeg.DataError, match=r"unit 1 at time 2.*noise=True"):
        jaxdeg.fit(read([0, 4, 2, 6] * 2, resolution=2), "gamma.M4")
    with pytest.raises(jaxdeg.DataError, match="no form with noise"):
        jaxdeg.model("block.both", noise=True)
    with pytest.raises(jaxdeg.DataError, match=r'EM algorithm .*use method="auto"'):
        jaxdeg.fit(example("ig.M4"), jaxdeg.model("ig.M4", noise=True), method="em")


def test_noise_is_an_option_like_any_other():
    noisy = jaxdeg.model("ig.M3", noise=True, stress=["temp_c"])
    assert jaxdeg.model(noisy, clock="linear") == jaxdeg.model(
        "ig.M3", clock="linear", noise=True, stress=["temp_c"]
    )
    assert jaxdeg.model(noisy, noise=False, stress=None) == jaxdeg.model("ig.M3")


def test_simulated_readings_are_rounded_and_censored():
    data = jaxdeg.simulate(
        "ig.M4",
        truth(jaxdeg.model("ig.M4")),
        units=30,
        times=range(1, 9),
        resolution=0.5,
        lower_limit=1.25,
        upper_limit=8.25,
    )
    later = data.time > 0
    assert set(data.value[data.sides < 0]) == {1.25} and set(data.value[data.sides > 0]) == {8.25}
    assert not (data.value[later & (data.sides == 0)] % 0.5).any()
    assert not data.sides[~later].any()
