"""Whether a story compares an effect with an age or a level, as it does for a change point.

The integrand then has a kink wherever that effect equals a reading's own, and panels must end
there. This follows what depends on what through the traced `increment`.
"""

from typing import Any, NamedTuple

import jax
from jax.extend import core

from jaxdeg.core.parameters import Params
from jaxdeg.families.process.story import Effects, Step, Story, law_of

_SWITCHES = {"max", "min", "clamp", "abs", "sign", "lt", "le", "gt", "ge"}


class Kink(NamedTuple):
    """`effect`, or with `is_log` its exponential, meets a scale, or "level" or "rise"."""

    effect: str
    is_log: bool = False
    against: str = ""


def _followed(program: Any, given: list[set]) -> list[set]:
    """From what each input depends on, the same for each output. A part of the step is its name,
    and an effect is a `Kink` with nothing `against` it until the two meet in a switch."""
    known = dict(zip(program.invars, given, strict=True))

    def of(variable: Any) -> set:
        return set() if isinstance(variable, core.Literal) else known.get(variable, set())

    for equation in program.eqns:
        inner = equation.params.get("jaxpr", equation.params.get("call_jaxpr"))
        inner, sources = getattr(inner, "jaxpr", inner), list(map(of, equation.invars))
        if inner is not None and len(inner.invars) == len(sources):
            known |= zip(equation.outvars, _followed(inner, sources), strict=True)
            continue
        met = set().union(*sources)
        effects = {x for x in met if isinstance(x, Kink) and not x.against}
        if equation.primitive.name == "exp":
            met = met - effects | {x._replace(is_log=True) for x in effects}
        if equation.primitive.name in _SWITCHES:
            met |= {x._replace(against=y) for x in effects for y in met if isinstance(y, str)}
        known |= dict.fromkeys(equation.outvars, met)
    return list(map(of, program.outvars))


def kink_of(story: Story, params: Params, effects: Effects, step: Step) -> Kink | None:
    """Of a continuous effect that is one number. If there are several, the first by name."""
    scalars = [name for name, x in effects.items() if x.ndim == 0 and x.dtype.kind == "f"]
    if not scalars:
        return None
    names: Any = Step({x: (x, x) for x in step.scales}, "level", "rise", {})  # type: ignore[arg-type,misc]
    given = [{Kink(x)} if x in scalars else set() for x in sorted(effects)]
    given += [{x} for x in jax.tree.leaves(names)] + [set() for _ in step.conditions]
    traced = jax.make_jaxpr(lambda *x: jax.tree.leaves(law_of(story, params, *x)))(effects, step)
    found = set().union(*_followed(traced.jaxpr, given))
    kinks = (x for x in found if isinstance(x, Kink) and x.against)
    return min(kinks, key=lambda x: (x.effect, x.against != "time", x), default=None)
