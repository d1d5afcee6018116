"""A preset's options as flags of the command line, and back."""

from typing import Any

from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import process_of
from jaxdeg.data.errors import DataError
from jaxdeg.families import presets
from jaxdeg.families.specs import to_spec
from jaxdeg.families.wiener.model import Wiener


def with_effect(chosen: Model, effect: str) -> Model:
    """From the value of --random-effect."""
    if isinstance(process_of(chosen), Wiener):
        if effect != "none":
            raise DataError(
                f"The rates of {chosen.name} are normal; --random-effect takes only none."
            )
        return presets.model(chosen, covariance="none")
    return presets.model(chosen, random_effect=None if effect == "none" else effect)


def flags_of(chosen: Model) -> list[str]:
    """Those that give this model again, for one that the automatic choice can make."""
    name = chosen.name.partition(" ")[0]
    own, usual = to_spec(chosen), to_spec(presets.model(name))
    changed: dict[str, Any] = {key: x for key, x in own.items() if x != usual.get(key)}
    laws = {column: law["law"] for column, law in own.get("stress", {}).items()}
    values: dict[str, Any] = {
        "model": name,
        "clock": changed.get("clock"),
        "random-effect": "none" if "covariance" in changed else changed.get("random_effect"),
        "failure": own.get("failure"),
        "response": changed.get("response"),
        **{x: ",".join(changed[x] or ["none"]) for x in ("random", "positive") if x in changed},
        "fixed": ",".join(f"{key}={x:.15g}" for key, x in changed.get("fixed", [])),
        "stress": ",".join(x if law == "auto" else f"{x}={law}" for x, law in laws.items()),
        "stress-on": own.get("stress_on") if own.get("stress_on") != "time" else None,
    }
    pairs = [word for flag, x in values.items() if x for word in (f"--{flag}", x)]
    return pairs + ["--robust"] * ("robust" in own) + ["--noise"] * presets.has_noise(chosen)
