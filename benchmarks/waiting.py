"""The CPU time of the commands that read a store, imports included.

    python benchmarks/waiting.py [STORE]

Without a store, it first runs a small study. `make demo` leaves a richer one in demo/results.zarr.
Each command runs three times in a new process, and the shortest time counts.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import uqengine as uq

REPEATS = 3


def small_store(path: Path) -> Path:
    study = uq.Study(
        model=uq.Model(structure=uq.Octet(thickness=0.2), noise=uq.Matern(length=0.05), alpha=0.02),
        materials={0: uq.Void(), 1: uq.J2(young=110e3, poisson=0.3, yield_stress=900, hardening=1000)},
        loads=[uq.Uniaxial(strain=-0.02, steps=5)],
        stiffness=True,
        shape=16,
        samples=4,
    )
    with warnings.catch_warnings(action="ignore", category=uq.ResultWarning):
        uq.run(study, path)
    return path


def cpu_seconds(arguments: list[str]) -> tuple[float, int]:
    """Also the exit status."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    status = subprocess.run([sys.executable, "-m", "uqengine", *arguments], capture_output=True, check=False).returncode
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, status


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = sys.argv[1] if len(sys.argv) > 1 else str(small_store(Path(folder, "small.zarr")))
        commands = {
            "report": ["report", store, "-o", f"{folder}/report.html"],
            "report to a wrong file type": ["report", store, "-o", f"{folder}/report.pdf"],
            "export a table": ["export", store, "-o", f"{folder}/table.csv"],
            "export a card": ["export", store, "-o", f"{folder}/card.inp"],
            "export a card for a quantile": ["export", store, "-o", f"{folder}/card.inp", "--quantile", "0.01"],
            "status": ["status", store],
        }
        for name, arguments in commands.items():
            seconds, status = min(cpu_seconds(arguments) for _ in range(REPEATS))
            print(f"{name:30} {seconds:5.1f} CPU s, exit status {status}", flush=True)


if __name__ == "__main__":
    main()
