"""Runs kernels with JAX: vmapped over models, compiled once per shape."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax

from treeid_jax.backends import over_tile
from treeid_jax.backends.arrays import Array
from treeid_jax.backends.cache import compile_cached
from treeid_jax.backends.threads import IdleLanes
from treeid_jax.errors import ModelError

# XLA's CPU back end drops optimization barriers before it fuses, unless this pass is off.
_CPU_OPTIONS: dict[str, Any] = {"xla_disable_hlo_passes": "cse_barrier_expander"}
_ACCELERATOR_TILE_FACTOR = 32  # a guess: there was no GPU to measure on
_FILLS_A_CORE = 128  # nodes, in a single model
_CARD_BYTES_PER_LANE = 2 * 2**30
_MOST_LANES_PER_CARD = 8

_executables: dict[Hashable, Callable[..., Any]] = {}
_compiling = threading.Lock()
_shared_lanes: dict[str | None, IdleLanes] = {}
_process_with_jax: int | None = None


@dataclass(frozen=True)
class Device:
    device: Any

    def __str__(self) -> str:
        return f"{self.device.platform}:{self.device.id} ({self.device.device_kind})"

    def tile(self, size: int, cells: int) -> int:
        if self.device.platform != "cpu":
            return max(1, _ACCELERATOR_TILE_FACTOR * cells // size**2)
        return 1 if size >= _FILLS_A_CORE else max(1, cells // size**2)

    def keep(self, array: Array) -> Array:
        with exact_integers():
            return jax.device_put(array, self.device)

    def call(
        self,
        kernel: Callable[..., Any],
        *models: Array,
        shared: tuple[Array, ...] = (),
        **static: Hashable,
    ) -> Any:
        arguments = (*models, *shared)
        key = (self, kernel, *static.items(), *((a.shape, a.dtype) for a in arguments))
        with exact_integers():
            if key not in _executables:
                with _compiling:
                    if key not in _executables:
                        mapped = over_models(kernel, len(models), static)
                        _executables[key], result = self._first_call(mapped, arguments)
                        return result
            return _executables[key](*arguments)

    def _first_call(self, function: Any, arguments: tuple[Array, ...]) -> tuple[Any, Any]:
        here = jax.device_put(0, self.device).sharding  # JAX renames the constructors
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=here) for a in arguments]
        options = _CPU_OPTIONS if self.device.platform == "cpu" else {}
        return compile_cached(function.lower(*shapes), self.device, options, arguments)


def over_models(kernel: Callable[..., Any], models: int, static: dict[str, Hashable]) -> Any:
    return jax.jit(lambda *arrays: over_tile(kernel, arrays[:models], arrays[models:], static))


@contextmanager
def exact_integers() -> Iterator[None]:
    """The settings that kernels need, for this thread and this call only.

    Strict promotion makes an error of any operation that would turn uint64 into float.
    """
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def lanes(platform: str | None) -> list[Device]:
    """One backend per thread that should feed the local devices.

    XLA barely uses a second core for kernels this small, so each core gets a thread. Each thread
    keeps a block of models on its device, so a card gets only as many as it has room for.
    """
    if platform not in (None, "cpu", "gpu"):
        raise ModelError(f"device must be 'cpu' or 'gpu', not {platform!r}")
    _refuse_forked_process()
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError as error:
        raise ModelError(
            f"device {platform!r} was asked for, but JAX finds none here. For an NVIDIA GPU, "
            "install treeid_jax with its 'cuda' extra."
        ) from error
    count = max(len(devices), usable_cores())
    if devices[0].platform != "cpu":
        count = min(count, len(devices) * min(map(_lanes_with_room, devices)))
    return [Device(devices[k % len(devices)]) for k in range(count)]


def shared_lanes(platform: str | None) -> IdleLanes:
    """The lanes of this process, for threads that are not ours to count."""
    if platform in _shared_lanes:
        return _shared_lanes[platform]
    return _shared_lanes.setdefault(platform, IdleLanes(lanes(platform)))


def _lanes_with_room(card: Any) -> int:
    allowed = (card.memory_stats() or {}).get("bytes_limit", 0)  # not every allocator tells
    return min(max(1, allowed // _CARD_BYTES_PER_LANE), _MOST_LANES_PER_CARD)


def _refuse_forked_process() -> None:
    """A fork copies JAX without its threads, and the first call would wait for them for ever."""
    global _process_with_jax
    _process_with_jax = _process_with_jax or os.getpid()
    if _process_with_jax != os.getpid():
        raise RuntimeError(
            "this process was forked after its parent had started JAX, which cannot run in such a "
            "copy. Start processes with multiprocessing.get_context('spawn'), or pass all the "
            "models to one call: it uses every core."
        )


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
