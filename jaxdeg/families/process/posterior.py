"""The E-step: nodes about one unit's posterior, on lines along one continuous effect.

There is a line for each state of the finite effects, and for each node of the other continuous
ones. Those nodes follow Laplace's approximation. On each line, `numerics.panels` finds the mass.
Where each density is an integral too, that search is left to the finer rule.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdeg.core.parameters import Params
from jaxdeg.families.process.effects import Frame, Population
from jaxdeg.families.process.story import Steps, Story, gamma_log_density, log_densities
from jaxdeg.families.process.structure import Kink, Structure
from jaxdeg.numerics import newton, panels
from jaxdeg.numerics.iteration import iterate
from jaxdeg.numerics.linalg import cholesky, diagonal, invert

_ACROSS = {
    1: (17, 6.0),
    2: (13, 5.2),
}  # by the number of other axes: nodes on each, and their reach
_ABOUT = np.array([-7.5, -3.6, -1.2, 1.2, 3.6, 7.5])  # edges by Laplace's approximation, in sds
_MOST_KINKS = 48
_UNMOVED = {False: 0.05, True: 0.002}  # change in the log of a spread; by whether there are kinks


class Lines(NamedTuple):
    """Each has a point, a state, the log of its weight, and edges along `direction` from there."""

    point: Array
    state: Array
    log_weight: Array
    edges: Array
    direction: Array


class Nodes(NamedTuple):
    """A rule for one unit, made at parameters under which the effects had this `frame`.

    Attributes:
        log_weight: The rule's own weights.
        share: The posterior's weights.
        follows: By coordinate, whether nodes move with the population as the parameters change.
    """

    z: Array
    state: Array
    log_weight: Array
    share: Array
    frame: Frame
    follows: Array


def _across(size: int, fineness: int) -> tuple[np.ndarray, np.ndarray]:
    """Points for a nearly standard normal, and the logs of their weights: the trapezoid rule, on
    an axis that is stretched in the tails."""
    count, reach = _ACROSS[size]
    u = np.linspace(-1, 1, (count - 1) * fineness + 1) * reach * fineness**0.25
    grid = np.stack(np.meshgrid(*[u] * size), -1).reshape(-1, size)
    return 4 * np.sinh(grid / 4), np.log(np.cosh(grid / 4) * (u[1] - u[0])).sum(1)


class _Ascent(NamedTuple):
    state: newton.Newton

    @property
    def done(self) -> Array:
        return self.state.done | ((self.state.gain < 1e-6) & (self.state.curvature > 0))


def _laplace(log_f: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The mode and the covariance there; the prior's, if the top is no parabola."""
    slopes = newton.differences(log_f)
    first = newton.init(jnp.zeros(size))._replace(radius=jnp.ones(()))
    found = iterate(lambda x: _Ascent(newton.step(slopes, x.state)), _Ascent(first), 60).state.state
    cov = invert(-found.hessian)[0]
    return found.theta, jnp.where(jnp.isfinite(cov).all() & (cov.trace() < 25), cov, np.eye(size))


class Belief(NamedTuple):
    """What is known of one unit's effects: the population's law, and its steps if it has any."""

    story: Story
    params: Params
    unit: Steps | None
    structure: Structure = Structure()

    @property
    def kink(self) -> Kink | None:
        return self.structure.kink

    @property
    def population(self) -> Population:
        return Population(self.story, self.params, self.kink and self.kink.effect)

    def held(self) -> "Belief":
        params, unit = jax.lax.stop_gradient((self.params, self.unit))
        return self._replace(params=params, unit=unit)

    def log_joint(self) -> Callable[[Array, Array], Array]:
        """Of the coordinates, the state and the readings, for arrays of the first two."""
        population = self.population

        @jax.jit  # so that the story is traced once for each shape, and not for each use
        def one(z: Array, state: Array) -> Array:
            found = population.log_prior(z, state)
            if self.unit is None:
                return found
            effects = population.effects(z, state)
            given = self.story, self.params, effects, self.unit
            if self.structure.has_one_rate:
                return found + gamma_log_density(*given)
            return found + log_densities(*given).sum()

        return jnp.vectorize(one, signature="(d),()->()")

    def _cuts(self, population: Population, middle: Array) -> Array:
        """The kinks that lie nearest to the middle of each line's mass."""
        assert self.kink is not None and self.unit is not None
        step, against = self.unit.step, self.kink.against
        if against in step.scales:
            marks = jnp.concatenate([step.scales[against][0][:1], step.scales[against][1]])
        else:
            marks = getattr(step, against)
        marks = jnp.log(marks) if self.kink.is_log else marks
        z = population.continuous[self.kink.effect].place(marks.ravel())[:, None] + 0 * middle
        most = _MOST_KINKS * self.story.fineness
        if len(z) <= most:
            return z
        nearest = jnp.argsort(jnp.abs(jnp.nan_to_num(z, nan=np.inf) - middle), 0)[:most]
        return jnp.take_along_axis(z, nearest, 0)

    def lines(self, along: Array | int = -1) -> Lines:
        """Along this coordinate, or along that of a kink. Ask it of a belief that is `held`."""
        population, log_f, fineness = self.population, self.log_joint(), self.story.fineness
        size, state = population.dimension, jnp.arange(population.states)
        point, log_weight = jnp.zeros((len(state), size)), jnp.zeros(len(state))
        if not size:
            return Lines(point, state, log_weight, jnp.zeros((0, len(state))), jnp.zeros(0))
        axes = jnp.roll(jnp.eye(size), 0 if self.kink else size - 1 - along % size, 0)
        edges = None
        if size > 1:
            grid, logs = _across(size - 1, fineness)
            mode, cov = jax.vmap(lambda x: _laplace(lambda z: log_f(z, x), size))(state)
            root = cholesky(axes @ cov @ axes.T)
            middle = ((mode @ axes.T)[:, None] + grid @ root[..., :-1].mT).reshape(-1, size)
            point, volume = middle[:, :-1] @ axes[:-1], jnp.log(diagonal(root)[:, :-1]).sum(1)
            state, log_weight = jnp.repeat(state, len(grid)), (volume[:, None] + logs).ravel()
            if self.structure.is_integral and fineness == 1:
                edges = middle[:, -1] + _ABOUT[:, None] * jnp.repeat(root[:, -1, -1], len(grid))
        if edges is None:
            edges = panels.edges_about(
                lambda z: log_f(point + z[..., None] * axes[-1], state), state.shape, fineness
            )
        if self.kink and self.unit is not None:
            edges = panels.with_cuts(edges, self._cuts(population, edges[len(edges) // 2]))
        return Lines(point, state, log_weight, edges, axes[-1])

    def on(self, lines: Lines, nodes: int = panels.NODES) -> Nodes:
        """The nodes of some lines. Ask it of a belief that is `held`."""
        size = len(lines.direction)
        along, logs = (
            panels.nodes_of(lines.edges, nodes) if size else 2 * [0 * lines.log_weight[None]]
        )
        z = (lines.point + along[..., None] * lines.direction).reshape(along.size, size)
        state, logs = jnp.tile(lines.state, len(along)), (logs + lines.log_weight).ravel()
        heights = self.log_joint()(z, state)
        share = jax.nn.softmax(panels.finite(heights) + logs)
        rows, logs = panels.without_voids(jnp.arange(len(z)), logs, heights)
        variance = share @ (z - share @ z) ** 2
        is_unmoved = jnp.abs(jnp.log(variance)) / 2 < _UNMOVED[self.kink is not None]
        frame = self.population.frame
        is_point = jnp.diag(frame.root) <= 1e-7 * jnp.abs(frame.centre) + 1e-25
        return Nodes(z[rows], state[rows], logs, share, frame, is_unmoved | is_point)

    def nodes(self) -> Nodes:
        held = self.held()
        return held.on(held.lines())

    def _moved(self, nodes: Nodes) -> tuple[Array, Array]:
        """Their coordinates at these parameters, and the log of the change in volume.

        Where the readings say much, the effects are held and only their density moves. That keeps
        kinks between panels, and the terms of the Hessian small. Where they say next to nothing,
        as at a spread of 0, z is held instead.
        """
        (centre, root), moved, log_slope = self.population.frame, list[Array](), jnp.zeros(())
        for i, follows in enumerate(nodes.follows):
            y = nodes.frame.centre[i] - centre[i] + (nodes.frame.root[i] * nodes.z).sum(1)
            y -= sum(root[i, j] * z for j, z in enumerate(moved))
            before, now = (jnp.where(follows, 1.0, x[i, i]) for x in (nodes.frame.root, root))
            moved.append(jnp.where(follows, nodes.z[:, i], y / now))
            log_slope += jnp.log(jnp.abs(before / now))
        return jnp.stack(moved, 1) if moved else nodes.z, log_slope

    def log_terms(self, nodes: Nodes) -> Array:
        """The complete log-likelihood at each node. The log of their weighted sum has the
        posterior mean of the complete score as its gradient, and Louis's (1982) Hessian."""
        z, log_slope = self._moved(nodes)
        return self.log_joint()(z, nodes.state) + log_slope

    def effects_at(self, nodes: Nodes) -> dict[str, Array]:
        return jax.vmap(self.population.effects)(self._moved(nodes)[0], nodes.state)
