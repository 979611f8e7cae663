"""Control flow that runs under both NumPy and JAX, so that each kernel is written once.

Every function looks at its arrays to pick the library. JAX is imported only once one of its
arrays has been seen.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np

Array: TypeAlias = Any
"""A NumPy array, a JAX array or a JAX tracer."""

State = TypeVar("State")


def namespace(array: Array) -> Any:
    return np if _on_host(array) else array.__array_namespace__()


def take(array: Array, *indices: Array) -> Array:
    """`array[indices]` for indices known to be in range, which spares XLA its checks."""
    if _on_host(array):
        return array[indices]
    return array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, index: Array, value: Array) -> Array:
    """`array` with `value` at `index`. Under NumPy the argument itself is overwritten."""
    if _on_host(array):
        array[index] = value
        return array
    from jax import lax

    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def for_range(stop: Array, step: Callable[[Array, State], State], state: State) -> State:
    """Apply `step(k, state)` for k from 0 up to `stop`. The state is a tuple of arrays."""
    if _on_host(state):
        for k in range(stop):
            state = step(k, state)
        return state
    from jax import lax

    return lax.fori_loop(0, stop, step, state)


def vmap(function: Callable[..., Any], *arguments: Any) -> Any:
    """Map `function` over the leading axis of every argument: arrays, or tuples of arrays."""
    if _on_host(arguments):
        count = len(_first_array(arguments))
        return combine_trees(np.stack, [function(*_select(arguments, k)) for k in range(count)])
    import jax

    return jax.vmap(function)(*arguments)


def on_rows(chosen: Array, old: Array, compute: Callable[..., Array], *arrays: Array) -> Array:
    """`old`, with `compute(*arrays)` in the chosen rows.

    NumPy computes those rows alone, which makes sparse work cheap, and overwrites `old`.
    """
    if _on_host(old):
        if chosen.any():
            old[chosen] = compute(*(array[chosen] for array in arrays))
        return old
    return namespace(old).where(chosen.reshape(-1, *[1] * (old.ndim - 1)), compute(*arrays), old)


def any_by_group(flags: Array, group: Array, groups: int) -> Array:
    """Row k is true where any of the rows of `flags` in group k is."""
    if _on_host(flags):
        found, (rows, columns) = np.zeros((groups, flags.shape[1]), bool), np.nonzero(flags)
        found[group[rows], columns] = True
        return found
    members = group == np.arange(groups, dtype=group.dtype)[:, None]
    return (members[:, :, None] & flags).any(axis=1)


def materialize(value: State) -> State:
    """Stop XLA from fusing a value into its consumers, each of which would compute it again.

    Not for the body of a loop over little data: XLA's CPU back end makes one function of such a
    loop, and aborts the process if it meets a barrier there.
    """
    if _on_host(value):
        return value
    from jax import lax

    return lax.optimization_barrier(value)


def combine_trees(combine: Callable[[list[Array]], Array], trees: list[Any]) -> Any:
    """Combine the arrays at each position of like-shaped, possibly named, tuples."""
    if not isinstance(trees[0], tuple):
        return combine(trees)
    items = [combine_trees(combine, list(parts)) for parts in zip(*trees, strict=True)]
    return getattr(trees[0], "_make", tuple)(items)


def _first_array(value: Any) -> Array:
    return _first_array(value[0]) if isinstance(value, tuple) else value


def _on_host(value: Any) -> bool:
    return isinstance(_first_array(value), np.ndarray | np.generic)


def _select(tree: Any, k: int) -> Any:
    return combine_trees(lambda arrays: arrays[0][k], [tree])
