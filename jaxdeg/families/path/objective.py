"""An objective on which nearby points share one search for the modes."""

from dataclasses import replace

from jax import Array

from jaxdeg.core.objective import Likelihood, Objective, derivatives_of
from jaxdeg.core.parameters import Params
from jaxdeg.core.readings import Readings
from jaxdeg.families.path import likelihood
from jaxdeg.families.path.form import Form
from jaxdeg.families.path.starts import ByLine


class PathObjective(Objective):
    def __init__(self, model: Likelihood, arrays: Readings, form: Form, by_line: ByLine) -> None:
        super().__init__(model, arrays)
        self.form, self.by_line = form, by_line

    def _modes(self, params: Params, arrays: Readings) -> Array:
        root, each = self.form.root(params), likelihood.lines(self.form, arrays)
        return likelihood.over_lines(
            lambda x: likelihood.mode(self.form, params, root, x, 1e-4)[0], each
        )

    def hints(self, params: Params) -> dict[str, Array]:
        return {"mode": self.by_line(self._modes, params)} if self.form.random else {}

    def derivatives(self, theta: Array, *near: Array) -> tuple[Array, Array, Array]:
        warm = replace(self.arrays, marks=self.arrays.marks | self.hints(self.params(theta)))
        return derivatives_of(
            self.model, warm, lambda x: self.model.log_likelihood(self.params(x), warm)
        )(theta, *near)
