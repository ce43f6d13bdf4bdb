"""The learning curves of several methods over their seeds, in one figure."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from pydantic import Field

from evacgym.core.errors import InputError
from evacgym.core.files import StrPath, as_path
from evacgym.core.schema import Number, Schema
from evacgym.core.statistics import estimate
from evacgym.draw.axes import by_ratios
from evacgym.draw.colours import INK, SERIES
from evacgym.draw.figures import new_figure, save_figure
from evacgym.training.log_file import read_log

Seed = StrPath | tuple[ArrayLike, ArrayLike]


class _Given(Schema):
    optimum: Number | None = Field(ge=0)


class _Curve(NamedTuple):
    steps: Float[np.ndarray, " points"]
    casualties: Float[np.ndarray, " points"]
    least: float | None = None  # that its log holds it against


def learning_curves(
    methods: Mapping[str, StrPath | Sequence[Seed]], path: StrPath | None = None, *, optimum: float | None = None
) -> Figure:
    """Draw each method's mean casualties as it learns, with Student's interval over its seeds, and the optimum.

    Args:
        methods: For each method's name, a list of its seeds. A seed is a run's folder, or a pair of arrays, which are
            the steps and the casualties at each. A run's curve is of the first scenario that it trains in.
        path: A `.png` or `.svg` file in which to save the figure. By default it is not saved.
        optimum: The least possible casualties, such as `Task.optimum`. Runs know their own, so only arrays need it.

    Returns:
        A matplotlib figure.
    """
    if not isinstance(methods, Mapping) or not 0 < len(methods) <= len(SERIES):
        raise InputError(f"learning_curves takes a mapping from 1 to {len(SERIES)} names to lists of their seeds")
    optimum = _Given.parse({"optimum": optimum}, "learning_curves").optimum
    curves = {str(name): _curves(name, seeds) for name, seeds in methods.items()}
    least = _least([curve for own in curves.values() for curve in own], optimum)

    figure = new_figure(8, 4)
    axes = figure.subplots()
    lowest = min(curve.casualties.min() for own in curves.values() for curve in own)
    for (name, own), colour in zip(curves.items(), SERIES, strict=False):
        steps = _shared_steps(name, own)
        at_steps = np.array([np.interp(steps, curve.steps, curve.casualties) for curve in own])
        found = [estimate(seeds).clipped(least or lowest, np.inf) for seeds in at_steps.T]
        label = f"{name} ({len(own)} seeds)" if len(own) > 1 else name
        axes.plot(
            steps, at_steps.mean(axis=0), color=colour, marker="o" * (len(steps) <= 20), markersize=3, label=label
        )
        axes.fill_between(
            steps, [each.low for each in found], [each.high for each in found], color=colour, alpha=0.2, lw=0
        )
    if least is not None:
        axes.axhline(least, color=INK, linestyle="--", linewidth=1, label="optimum or bound")
    axes.set(xlabel="environment steps", xlim=(0, None), ylabel="casualties in an episode")
    if lowest > 0 and least != 0:
        by_ratios(axes)
    lines = axes.get_lines()
    legend = figure.legend(lines, [""] * len(lines), loc="outside right center", frameon=False)
    for words, line in zip(legend.get_texts(), lines, strict=True):
        words.set(text=line.get_label(), parse_math=False)  # a name stays as it was given
    if path is not None:
        save_figure(figure, path)
    return figure


def _curves(name: str, seeds: StrPath | Sequence[Seed]) -> list[_Curve]:
    listed = [seeds] if isinstance(seeds, str | os.PathLike) or not isinstance(seeds, Iterable) else list(seeds)
    if not listed:
        raise InputError(f"{name}: it has no seeds")
    folders = [as_path(seed).resolve() for seed in listed if isinstance(seed, str | os.PathLike)]
    if len(set(folders)) < len(folders):
        raise InputError(f"{name}: a run is listed twice, and would count as two seeds; drop one")
    return [_logged(seed) if isinstance(seed, str | os.PathLike) else _given(name, seed) for seed in listed]


def _logged(run: StrPath) -> _Curve:
    points = [row for row in read_log(as_path("log.csv", run)) if "casualties" in row]
    if not points:
        raise InputError(f"{run}: its log has no casualties; it may be of Asters-v0, of an earlier release, or new")
    last = points[-1]
    steps, casualties = np.array([(row["step"], row["casualties"]) for row in points]).T
    return _Curve(steps, casualties, last["casualties"] - last["gap"] if "gap" in last else None)


def _given(name: str, seed: tuple[ArrayLike, ArrayLike]) -> _Curve:
    mend = f"{name}: each seed is a run's folder, or a pair of arrays of one length, the steps and the casualties"
    try:
        steps, casualties = np.array(seed, float)
    except (TypeError, ValueError):
        raise InputError(mend) from None
    if steps.ndim != 1 or not len(steps) or not np.isfinite([steps, casualties]).all():
        raise InputError(mend)
    if (np.diff(steps) <= 0).any() or (casualties < 0).any():
        raise InputError(f"{name}: the steps must rise, and casualties cannot be below 0; a return is minus those")
    return _Curve(steps, casualties)


def _least(curves: list[_Curve], optimum: float | None) -> float | None:
    known = [each for each in (optimum, *(curve.least for curve in curves)) if each is not None]
    if known and max(known) > 1.02 * min(known) + 1e-9:  # a run's bound is sampled
        raise InputError(
            f"these curves are held against {min(known):.4g} and {max(known):.4g} casualties, so they are of different "
            "problems; a run's curve is of the first scenario that it trains on"
        )
    return known[0] if known else None


def _shared_steps(name: str, curves: list[_Curve]) -> np.ndarray:
    """Those of any seed, where all have got so far."""
    steps = np.unique(np.concatenate([curve.steps for curve in curves]))
    first, last = max(curve.steps[0] for curve in curves), min(curve.steps[-1] for curve in curves)
    if first > last:
        raise InputError(f"{name}: its seeds have no stretch of steps in common")
    return steps[(first <= steps) & (steps <= last)]
