"""`python -m benchmarks.recipes` runs docs/recipes.py in full on four seeds, and prints its figures."""

import multiprocessing
from pathlib import Path

import numpy as np

from evacgym.core.forks import cores
from evacgym.core.statistics import estimate

SCRIPT = Path(__file__).parent.parent / "docs" / "recipes.py"
SEEDS = range(4)


def run(seed: int) -> dict[tuple[str, object], float]:
    before, after = SCRIPT.read_text(encoding="utf-8").split("QUICK, SEED = True, 0")
    names: dict = {"__name__": "recipes"}
    exec(f"{before}QUICK, SEED = False, {seed}{after}", names)
    return {key: float(value) for key, value in names["results"].items()}


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(min(cores(), len(SEEDS)), maxtasksperchild=1) as pool:
        runs = pool.map(run, SEEDS, chunksize=1)
    for name, case in runs[0]:
        mean, margin = estimate(np.array([each[name, case] for each in runs]))
        print(f"| {name} | {case} | {mean:.4f} ± {margin:.4f} |")


if __name__ == "__main__":
    main()
