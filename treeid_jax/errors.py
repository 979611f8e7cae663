"""What the package raises and warns of."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class ModelError(ValueError):
    """Bad input: a model, array, config, data file or study folder that cannot be used."""


class FormulaWarning(UserWarning):
    """A formula has no value, or no trustworthy one, at the given covariances."""


class MissingExtraError(ImportError):
    """A feature needs an optional dependency that is not installed."""


def at(line: int | None, message: str) -> ModelError:
    return ModelError(f"line {line}: {message}" if line else message)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start the message of any `ModelError` with where the input came from."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None


def import_extra(module: str, *, extra: str, feature: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{feature} needs the package {module}. Install treeid_jax with its '{extra}' "
            f'extra: run pip install ".[{extra}]" in its checkout, or pip install {module}.'
        ) from error
