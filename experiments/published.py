"""The case studies' data, from the files that their authors published."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdeg


def coating(folder: Path) -> jaxdeg.Dataset:
    """Groups G9 and G15 of SPREDA's outdoor epoxy coatings, with usage the sum of daily UV."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the files name no text encoding
        damage, weather = (
            rdata.read_rda(folder / f"{name}.rda")[name] for name in ("Coatingout", "Coatingenv")
        )
    weather = weather.sort_values("TIME")
    weather["usage"] = weather.groupby("SPEC_NUM", observed=True)["UV"].cumsum()
    table = damage[damage["GROUP"].isin(["G9", "G15"])].merge(weather, on=["SPEC_NUM", "TIME"])
    table["value"] = -100 * table["DAMAGE_Y"]
    return jaxdeg.read(table, unit="SPEC_NUM", time="TIME", start=0)


def irled(folder: Path, *, after_burn_in: bool) -> jaxdeg.Dataset:
    """Time is in tens of hours, counted from the end of the 6-hour burn-in if that is cut off."""
    roles = {"unit": "Unit", "time": "Current_T", "value": "Current_Y", "signal": "PC"}
    table, began = jaxdeg.read(folder / "IRLED.csv", **roles).to_frame(), 6 * after_burn_in
    table["time"] = (table["time"] - began) / 10
    return jaxdeg.read(table[table["time"] >= 0])


def contaminants(folder: Path) -> jaxdeg.Dataset:
    """The file has a column per rig. Its rows nest time, specimen and contaminant."""
    values = np.loadtxt(folder / "EC_data.csv", delimiter=",").reshape(7, 3, 3, 6)
    time, specimen, signal, rig = np.indices(values.shape).reshape(4, -1)
    names = np.array(["saccharin", "acesulfame", "pCBA"])
    columns = {
        "block": rig + 1,
        "time": 0.15 * (time + 1),
        "unit": specimen + 1,
        "signal": names[signal],
    }
    return jaxdeg.read(pd.DataFrame(columns | {"value": values.ravel()}))
