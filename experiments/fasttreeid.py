"""FastTreeID (Briefs and Bläser, NeurIPS 2025), through its R package `fasttreeid`."""

import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from experiments.workloads import Models


def is_installed() -> bool:
    command = ["Rscript", "-e", "library(fasttreeid)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run(models: Models) -> tuple[float, NDArray[np.int8]]:
    """The seconds it takes a model, without start-up and reading, and the non-roots' verdicts."""
    lines = (
        ";".join(
            " ".join(map(str, 1 + part))
            for part in (parents[1:], np.argwhere(np.triu(pairs)).ravel())
        )
        for parents, pairs in zip(*models, strict=True)
    )
    with TemporaryDirectory() as folder:
        file = Path(folder, "models.txt")
        file.write_text("".join(f"{line}\n" for line in lines))
        command = ["Rscript", Path(__file__).with_suffix(".R"), file]
        seconds, *verdicts = subprocess.check_output(command, text=True).splitlines()
    return float(seconds) / len(verdicts), np.array([line.split() for line in verdicts], np.int8)
