"""The parts of `make test-gpu-build` that need no CUDA plugin."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest

from experiments import gpu_build
from treeid_jax.backends import device, in_tiles

CARD = SimpleNamespace(platform="gpu")


def double(numbers):
    return numbers + numbers


def test_a_kernel_is_found_once_and_at_the_tile_of_a_card():
    def workload():
        (backend,) = device.lanes(None)
        numbers = np.arange(100, dtype=np.int32)
        doubled = in_tiles(lambda tile: backend.call(double, tile), backend.tile(8, 64), numbers)
        assert doubled.tolist() == list(range(0, 200, 2))

    (call,) = gpu_build.calls_of(workload, CARD)
    assert (call.kernel, call.models[0].shape) == (double, (device.Device(CARD).tile(8, 64),))
    with pytest.raises(RuntimeError, match="no kernel"):
        gpu_build.calls_of(lambda: None, CARD)


def test_only_a_loop_whose_end_is_an_argument_has_an_unknown_length():
    def two_loops(rounds, value):
        value = jax.lax.fori_loop(0, 100, lambda _, x: x * x + 1, value)
        return jax.lax.fori_loop(0, rounds, lambda _, x: x * x + 2, value)

    program = jax.jit(two_loops).lower(3, np.ones(4096, np.float32)).compile().as_text()
    assert program.count(" while(") == 2
    assert gpu_build.loops_of_unknown_length(program) == 1
