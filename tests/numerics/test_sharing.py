import jax
import jax.numpy as jnp
import numpy as np

from jaxdeg.numerics import compiling
from jaxdeg.numerics.sharing import shared, while_tracing


def counted():
    calls = []

    @shared
    def scaled(x, factor):
        calls.append(factor)
        return {"y": x * factor}

    return scaled, calls


def test_the_same_arguments_are_traced_once_and_others_again():
    scaled, calls = counted()

    def work(x, z):
        scaled(x, 2)["y"] = 0.0  # which the next caller must not see
        return scaled(x, 2)["y"], scaled(x, 3)["y"], scaled(z, 2)["y"]

    with while_tracing():
        found = jax.jit(work)(1.0, 5.0)
    assert calls == [2, 3, 2] and np.array(found).tolist() == [2, 3, 10]


def test_a_result_does_not_leave_the_trace_that_made_it():
    scaled, _ = counted()

    @compiling.quick()
    def work(x):
        total = jax.lax.fori_loop(0, 3, lambda _, y: y + scaled(x, 2)["y"], 0 * x)
        return total + scaled(x, 2)["y"] + jax.grad(lambda z: scaled(z, 2)["y"] ** 2)(x)

    assert work(jnp.array(1.0)) == 6 + 2 + 8


def test_nothing_is_kept_outside_a_trace():
    scaled, calls = counted()
    x = np.ones(2)
    scaled(x, 2)
    x[:] = 4
    assert scaled(x, 2)["y"].tolist() == [8, 8] and len(calls) == 2
