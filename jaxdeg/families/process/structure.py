"""What a story's increment depends on, found by following its trace.

It may compare an effect with an age or a level, as it does for a change point. The integrand then
has a kink wherever that effect equals a reading's own, and panels must end there.
"""

from typing import Any, NamedTuple

import jax
import numpyro.distributions as dist
from jax.extend import core

from jaxdeg.core.parameters import Params
from jaxdeg.distributions import Sum, Tweedie, laws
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


class Structure(NamedTuple):
    """What the work can be suited to.

    Attributes:
        kink: Of a continuous effect that is one number. If there are several, the first by name.
        has_memory: Whether a step depends on the level.
        has_one_rate: Whether the law is gamma, with the same rate in all of a unit's steps.
        is_integral: Whether the law's density is a quadrature of its own.
    """

    kink: Kink | None = None
    has_memory: bool = True
    has_one_rate: bool = False
    is_integral: bool = False


def structure_of(story: Story, params: Params, effects: Effects, step: Step) -> Structure:
    scalars = [name for name, x in effects.items() if x.ndim == 0 and x.dtype.kind == "f"]
    scales, conditions = {x: (x, x) for x in step.scales}, dict.fromkeys(step.conditions, "")
    given: list[set] = [{Kink(x)} if x in scalars else set() for x in sorted(effects)]
    given += [{x} for x in jax.tree.leaves((scales, "level", "rise", conditions))]

    def parts(effects: Effects, step: Step) -> tuple[Any, list]:
        law = law_of(story, params, effects, step)
        return law.rate if type(law) is dist.Gamma else step.end, jax.tree.leaves(law)

    of_rate, *each = _followed(jax.make_jaxpr(parts)(effects, step).jaxpr, given)
    found = set().union(*each)
    kinks = (x for x in found if isinstance(x, Kink) and x.against)
    return Structure(
        min(kinks, key=lambda x: (x.effect, x.against != "time", x), default=None),
        bool(found & {"level", "rise"}),
        not any(isinstance(x, str) for x in of_rate),
        isinstance(laws.bare(law_of(story, params, effects, step)), Sum | Tweedie),
    )
