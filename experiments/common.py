"""What the papers' scripts share: their flags, running a config, and writing tables and figures."""

import argparse
import functools
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

import jaxdeg

CONFIGS = Path(__file__).parent.parent / "configs"


def config(name: str, quick: bool = False) -> dict[str, Any]:
    """A config by its path under configs/. The quick form keeps one design and a few replicates."""
    given = tomllib.loads((CONFIGS / f"{name}.toml").read_text(encoding="utf-8"))
    if quick:
        given["replications"] = 4
        given["design"] = {
            k: v[0] if isinstance(v, list) else v for k, v in given["design"].items()
        }
        given["bayes"] = {"warmup": 150, "draws": 200}
        if "replications" in given.get("intervals", {}):
            given["intervals"]["replications"] = 39
    return given


@dataclass(frozen=True)
class Run:
    """Where one paper's results go, where its data is, and whether to cut corners."""

    paper: str
    out: Path
    data: Path | None
    quick: bool

    def config(self, name: str) -> dict[str, Any]:
        return config(f"{self.paper}/{name}", self.quick)

    def table(self, name: str, table: pd.DataFrame) -> None:
        table.to_csv(self.out / f"{name}.csv")
        print(f"{name}\n{table.to_string(float_format='{:.5g}'.format)}\n", flush=True)

    def figure(self, name: str, *panels: Callable[[Any], Any]) -> None:
        figure = Figure((5.5 * len(panels), 4), layout="constrained")
        for panel, ax in zip(
            panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True
        ):
            panel(ax)
        figure.savefig(self.out / f"{name}.png", dpi=120)

    def sweep(
        self,
        name: str,
        metrics: Sequence[str] = ("rrmse", "rb"),
        against: str = "units",
        tidy: Callable[[pd.DataFrame], pd.DataFrame] = lambda summary: summary,
    ) -> Any:
        """Run or resume a config, tabulate the metrics, and draw the first if the design varies."""
        result = jaxdeg.sweep(self.config(name), self.out / name)
        summary = tidy(result.summary)
        self.results(name, replace(result, summary=summary), metrics, against)
        return result

    def results(self, name: str, result: Any, metrics: Sequence[str], against: str) -> None:
        self.table(name, result.table(metrics, format="frame"))
        if result.summary[against].nunique() > 1:
            figure: Any = jaxdeg.plots.sweep(result, metrics[0], against=against).figure
            figure.savefig(self.out / f"{name}.png", dpi=100)
            plt.close(figure)

    def has_data(self, *files: str) -> bool:
        if self.data is None:
            print(f"Skipped the case study: give --data, a folder with {' and '.join(files)}.")
            return False
        for file in files:
            if not (self.data / file).exists():
                raise SystemExit(
                    f"{self.data} has no {file}; docs/papers.md says where it is published."
                )
        return True


def pooled(summary: pd.DataFrame, kinds: pd.Series) -> pd.DataFrame:
    """The mean over the parameters of each kind; those of no kind are left out.

    The mean of their Monte Carlo errors is an upper bound on the error of that mean.
    """
    keys = list(summary.columns[: summary.columns.get_loc("parameter") + 1])
    return summary.assign(parameter=kinds).groupby(keys, sort=False, as_index=False).mean()


Study = Callable[[Run], object]


def sweeps(*names: str, **options: Any) -> dict[str, Study]:
    return {name: functools.partial(Run.sweep, name=name, **options) for name in names}


def main(paper: str, about: str | None, studies: Mapping[str, Study], quick: list[str]) -> None:
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument(
        "--out", type=Path, help=f"the folder for results (default results/{paper})"
    )
    parser.add_argument("--data", type=Path, help="a folder with the authors' own files")
    parser.add_argument("--only", nargs="+", choices=list(studies), help="run just these studies")
    parser.add_argument(
        "--quick", action="store_true", help=f"a few replicates of: {', '.join(quick)}"
    )
    args = parser.parse_args()
    out = args.out or Path("results") / (paper + "-quick" * args.quick)
    out.mkdir(parents=True, exist_ok=True)
    for name in args.only or (quick if args.quick else studies):
        studies[name](Run(paper, out, args.data, args.quick))
