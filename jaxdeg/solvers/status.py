"""How a search ended."""

from enum import IntEnum


class Status(IntEnum):
    """The codes in `Solution.status`. Only 0 is a success."""

    CONVERGED = 0
    NOT_IDENTIFIED = 1
    MAX_STEPS = 2
    STALLED = 3
    NOT_FINITE = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.CONVERGED: "The gradient vanishes and the curvature is negative in every direction.",
    Status.NOT_IDENTIFIED: (
        "The likelihood is flat in some direction, so the data does not determine every "
        "parameter. Choose a smaller model or a simpler clock."
    ),
    Status.MAX_STEPS: (
        "The search ran out of steps before a maximum. Raise max_steps, or try another method."
    ),
    Status.STALLED: (
        "The search stopped at a point that is not a maximum. Try another method or other "
        "starting values. If the readings follow the model exactly, there is no maximum."
    ),
    Status.NOT_FINITE: (
        "The likelihood could not be evaluated. Check the starting values, and that the readings "
        "have some scatter."
    ),
}
