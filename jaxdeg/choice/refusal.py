"""What to say when no model could be fitted."""

import re
from collections import defaultdict

from jaxdeg.choice.traits import Traits
from jaxdeg.contract.model import Model
from jaxdeg.contract.wrapper import process_of
from jaxdeg.data.dataset import Dataset
from jaxdeg.data.errors import DataError, listing
from jaxdeg.families.presets import has_noise
from jaxdeg.stress.model import Stressed


def nothing_fits(data: Dataset, tried: dict[str, Model], reasons: dict[str, str]) -> DataError:
    """Why each failed, less any advice to use another that did; and what is left to try."""
    names, by_reason = {each.name for each in tried.values()}, defaultdict(list)
    for label, reason in reasons.items():
        first, *rest = re.split(r"(?<=[.;]) ", reason or "cannot give these readings")
        kept = [x for x in rest if not any(name in x for name in names)]
        by_reason[" ".join([first, *kept]).rstrip(".;")].append(label)
    plain = [process_of(each) for each in tried.values()]
    is_followed = len(data.signals) == 1 and Traits(data, None, False, False).is_followed
    ideas = {
        "--leave-out suspects": bool(data.alerts),
        "--clock linear": all(getattr(x, "clock", None) != "linear" for x in plain),
        "--noise": is_followed and not any(map(has_noise, tried.values())),
        "--model path.saturating, if wear levels off": is_followed
        and "path.saturating" not in names,
        "--model path.linear": len(data.signals) == 1 and "path.linear" not in names,
        "--stress none": any(isinstance(each, Stressed) for each in tried.values()),
        "one signal at a time, with --value": len(data.signals) > 1,
        "more units or readings": True,
    }
    said = "; ".join(f"{listing(labels, 20)}: {reason}" for reason, labels in by_reason.items())
    advice = "; ".join(idea for idea, applies in ideas.items() if applies)
    return DataError(f"No model could be fitted. {said}. Try: {advice}.")
