"""Simulated tables whose columns are renamed, translated, shuffled and padded, among decoys."""

from typing import NamedTuple

import numpy as np
import pandas as pd

NAMES = {
    "unit": "cell_id SpecimenNo coupon Probe pièce 样品 образец muestra A7 x",
    "time": "TimeH cycle_number age_days Zeit durée 时间 время tiempo B2 q",
    "value": "capacity DepthMM wear_um Verschleiß usure 磨损 износ desgaste C9 z",
    "stress": "temp_c TempC Ofen charge 温度 нагрузка carga D4 w",
}
KINDS = ("long", "repeats", "consecutive", "one", "destructive", "wide", "reused", "pairs")
EXTRAS = ("", "", "units", "summary", "block")  # which a long table with a header may have


class Case(NamedTuple):
    kind: str
    text: str
    flags: list[str]
    truth: pd.DataFrame  # with columns unit, time and value
    spare: list[str]  # the columns, units and lines that hold no readings


def _paths(rng, kind):
    units = 1 if kind == "one" else 2 * rng.choice([2, 3, 6])
    count = rng.choice([6, 10, 30])
    share = np.arange(count + 1)[rng.integers(2) :] / count
    share = share**2 if rng.random() < 0.25 else share
    span = rng.choice([1, 4, 25]) * count**2
    table = pd.DataFrame({"unit": np.repeat(np.arange(units), len(share))})
    table["time"] = np.tile((span * share).round(), units)
    if kind in ("long", "consecutive") and rng.random() < 0.3:  # each unit has its own dates
        table["time"] += (rng.random(len(table)) * span / count**2 * (table["time"] > 0)).round(1)
    if kind == "repeats":
        table = table.loc[table.index.repeat(2)].reset_index(drop=True)
    has_stress = kind in ("destructive", "reused") or (kind == "long" and rng.random() < 0.5)
    hot = table["unit"] >= units / 2
    rate = np.exp(rng.choice([0.1, 0.3]) * rng.normal(size=units))[table["unit"]]
    rate = (1 if kind == "destructive" else rate) * np.where(hot & has_stress, 2.5, 1)
    wear = rate * (table["time"] / span) ** rng.choice([0.6, 1, 1.7])
    wear += rng.choice([0.005, 0.03]) * rng.normal(size=len(table))
    start, size = [(0, 5), (100, -20), (1.1, -0.2), (30, 80)][rng.integers(4)]
    table["value"] = (start + size * wear).round(4)
    if has_stress:
        table["stress"] = np.where(hot, 85, 60)
    return table, start + size * rng.choice([0.7, 1.5])


def _decoys(rng, table):
    size, unit = len(table), table["unit"].to_numpy()
    each = {
        "row": np.arange(size) + 1,
        "ticket": rng.permutation(10 * size)[:size] + 5000,
        "who": rng.choice(["ann", "bo", "cy"], size),
        "ambient": rng.normal(21, 1, size).round(1),
        "rev": np.full(size, 3),
        "mass": rng.normal(50, 2, unit.max() + 1).round(2)[unit],
        "left": table.groupby("unit")["time"].transform("max") - table["time"] + 7 * unit,
    }
    return {str(name): each[name] for name in rng.permutation(list(each))[: rng.integers(4)]}


def disguised(rng):
    kind = rng.choice(KINDS)
    table, threshold = _paths(rng, kind)
    names = {role: str(rng.choice(each.split())) for role, each in NAMES.items()}
    truth, form = table[["unit", "time", "value"]], rng.choice(["{}", "1{:02}", "S-{}"])
    shown = table.assign(**(decoys := _decoys(rng, table)))
    count = (table["unit"].max() + 1) // (2 if kind == "reused" else 1)
    shown["unit"] = [form.format(x % count + 1) for x in table["unit"]]
    if kind == "destructive":
        truth = truth.assign(unit=range(len(truth)))
        shown = shown.sort_values(["stress", "time"])
        shown["row"] = np.arange(len(shown)) if "row" in shown else None
    if kind in ("consecutive", "one", "destructive"):
        shown = shown.drop(columns=["unit", "mass"], errors="ignore").dropna(axis=1)
    elif kind == "wide":
        shown = table.pivot(index="time", columns="unit", values="value")
        shown = shown.add_prefix(f"{names['unit']}_").reset_index()
    elif kind == "pairs":
        each = (x[["time", "value"]].reset_index(drop=True) for _, x in table.groupby("unit"))
        shown = pd.concat(each, axis=1)
    elif rng.random() < 0.3:
        shown = shown.sort_values("time", kind="stable")
    if kind in ("long", "destructive") and rng.random() < 0.15:
        shown = shown.sample(frac=1, random_state=rng)
    if kind not in ("wide", "pairs"):
        shown = shown[rng.permutation(shown.columns)]
    has_header = rng.random() < 0.85 or kind == "pairs"
    extra = rng.choice(EXTRAS) if has_header and kind == "long" else ""
    spare = [name for name in decoys if name in shown and has_header]
    if extra == "units":
        shown["value"] = [f"{x} mm" for x in shown["value"]]
        shown["time"] = [f"{x / 24:g} d" if x and not x % 24 else f"{x} h" for x in shown["time"]]
        if shown["time"].str.endswith("d").all() or "days" in names["time"]:  # read in days
            truth = truth.assign(time=truth["time"] / 24)
    elif extra == "summary" and (shown.groupby("time").size() > 1).all() and "stress" not in shown:
        means = shown.groupby("time", as_index=False)["value"].mean().round(4).assign(unit="Ø all")
        shown, spare = pd.concat([shown.astype(object), means]).fillna(""), [*spare, "Ø all"]
    shown, separator = shown.rename(columns=names), rng.choice([",", ";", "\t", " , ", " ,"])
    rows = [list(shown)] * has_header + shown.astype(str).to_numpy().tolist()
    if extra == "block":
        rows += [[], ["Checked by"], ["see notes"] * len(rows[0])]
        spare.append(f"line {len(rows) - 1}")
    text = "\n".join(separator.join(row) for row in rows) + "\n"
    flags = [f"--threshold={threshold:.4g}"] * (rng.random() < 0.7)
    if "stress" in table and has_header and rng.random() < 0.6:
        flags += ["--at", f"{names['stress']}=40"]
    return Case(str(kind), text, flags, truth, spare)


def is_right(found, truth):
    """The same readings at the same times, and in the same groups whatever their labels."""

    def paths(table):
        each = table.groupby("unit")[["time", "value"]]
        return sorted(sorted(map(tuple, own.to_numpy(float).round(6))) for _, own in each)

    return "signal" not in found and paths(found) == paths(truth)
