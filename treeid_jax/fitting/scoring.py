"""From one start to the nearest optimum: damped Fisher scoring, and Newton's method at the end."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from treeid_jax.backends.arrays import Array
from treeid_jax.fitting.starts import valid
from treeid_jax.fitting.structure import Implied

_FLAT = 1e-10  # the gradient at an optimum, in units of the information
_FLAT_IF_STUCK = 1e-6
_NEAR = 1e-3  # a gain so small that scoring has become slow
_FAR = 1e6  # times the start: the run is on its way to infinity
_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e8
_LEAST_INFORMATION = 1e-12


class Run(NamedTuple):
    end: Implied
    converged: bool
    steps: int


def descend(point: Implied, most_steps: int) -> Run:
    s, damping, gain = point.structure, 1e-3, np.inf
    far = _FAR * np.abs(point.theta).max(initial=1)
    for steps in range(1, most_steps + 1):
        precision = point.precision
        misfit = precision @ (point.sigma - s.sample) @ precision
        information, scale = scaled_information(point)
        gradient = point.slopes(misfit) / scale
        if (steepness := np.abs(gradient).max(initial=0)) < _FLAT + s.rounding:
            return Run(point, True, steps)
        hessian = None
        if gain < _NEAR:
            extra = point.curvatures(misfit) - 2 * point.products(precision, misfit)
            hessian = information + extra / scale / scale[:, None]
        slack = s.rounding * (point.discrepancy + point.discrepancy**0.5)
        while True:
            after = valid(s, point.theta - _step(information, hessian, gradient, damping) / scale)
            if after and after.discrepancy <= point.discrepancy + slack:
                break
            if (damping := damping * 5) > _MOST_DAMPING:
                return Run(point, steepness < _FLAT_IF_STUCK, steps)
        gain, point = point.discrepancy - after.discrepancy, after
        damping = max(damping / 8, _LEAST_DAMPING)
        if np.abs(point.theta).max() > far:
            break
    return Run(point, False, steps)


def scaled_information(point: Implied) -> tuple[Array, Array]:
    """The information of one observation with ones on its diagonal, and the scale that does so."""
    information = point.products(point.precision, point.precision)
    scale = np.sqrt(np.maximum(information.diagonal(), _LEAST_INFORMATION))
    return information / scale / scale[:, None], scale


def _step(information: Array, hessian: Array | None, gradient: Array, damping: float) -> Array:
    """Along what is unidentifiable, the Hessian is as negative as the gradient is long."""
    identity = np.eye(len(gradient))
    newton = [] if hessian is None else [(hessian, 0.0), (hessian, float(np.linalg.norm(gradient)))]
    for matrix, lift in (*newton, (information, 0.0)):
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(damped := matrix + (damping + lift) * identity)
            return np.linalg.solve(damped, gradient)
    return gradient / damping
