"""The GPU report reads XLA's text, which has the same form for a CPU."""

import jax
import jax.numpy as jnp
import pytest

from benchmarks.gpu.a100 import Counts, in_the_main_loop
from benchmarks.gpu.report import Program, faults


def counted(step):
    program = jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda _, x: step(x), x))
    return in_the_main_loop(program.lower(jnp.ones(64)).compile().as_text())


def test_a_loop_that_depends_on_the_data_is_found_and_one_that_does_not_counts_each_turn():
    def turns(count):
        return counted(lambda x: jax.lax.fori_loop(0, count, lambda _, x: jnp.sin(x), x + 1))

    few, more, most = turns(3), turns(5), turns(9)
    assert most["kernels"] - more["kernels"] == 2 * (more["kernels"] - few["kernels"]) > 0
    assert most["unknown_loops"] == most["branches"] == 0
    assert counted(lambda x: jax.lax.while_loop(lambda x: x.sum() > 1, jnp.sin, x + 1))["unknown_loops"] == 1


def test_a_branch_is_found():
    assert counted(lambda x: jax.lax.cond(x[0] > 0, jnp.sort, jnp.cumsum, x))["branches"] == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"unknown_loops": 1}, "unknown length"),
        ({"narrow_counts": True}, "16-bit"),
        ({"kernels": 61}, "over 60"),
        ({"has_products": True}, "reduced precision"),
    ],
)
def test_an_unfit_program_fails_the_check(change, words):
    program, fit = Program(tuple, most_kernels=60, is_exact=True), Counts(60, 0, 0, 0, False, 1.0)
    [fault] = faults(program, fit._replace(**change))
    assert words in fault and faults(program, fit) == []
