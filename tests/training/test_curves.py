import numpy as np
import pytest
from scipy import stats

import evacgym


def run(folder, casualties, least=0.04):
    rows = [f"{1000 * (number + 1)},{each},{each - least}" for number, each in enumerate(casualties)]
    folder.mkdir()
    (folder / "log.csv").write_text("\n".join(["step,casualties,gap", "500,,", *rows]))
    return folder


def test_it_draws_each_methods_mean_its_interval_and_the_optimum(tmp_path):
    seeds = np.array([[0.30, 0.10], [0.32, 0.11], [0.31, 0.13]])
    runs = [run(tmp_path / str(number), each) for number, each in enumerate(seeds)]
    methods = {"runs": runs, "_$mine$": [([0, 4000], [0.5, 0.1]), ([0, 2000, 3000], [0.5, 0.2, 0.1])]}
    figure = evacgym.learning_curves(methods, tmp_path / "curves.png")
    theirs, mine, optimum = figure.axes[0].get_lines()
    assert theirs.get_ydata() == pytest.approx(seeds.mean(axis=0)) and optimum.get_ydata()[0] == pytest.approx(0.04)
    assert mine.get_xydata() == pytest.approx(np.array([[0, 0.5], [2000, 0.25], [3000, 0.15]]))
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    at_the_end = band[band[:, 0] == 2000, 1]
    assert [at_the_end.min(), at_the_end.max()] == pytest.approx(
        list(stats.ttest_1samp(seeds[:, 1], 0).confidence_interval())
    )
    assert figure.legends[0].get_texts()[1].get_text() == "_$mine$ (2 seeds)" and (tmp_path / "curves.png").exists()


def test_curves_of_different_problems_or_of_returns_are_refused(tmp_path):
    alone, crowd = run(tmp_path / "alone", [0.3]), run(tmp_path / "crowd", [40], least=15)
    for methods, message in (
        ({"a": alone, "b": crowd}, "different problems"),
        ({"a": [alone, alone]}, "listed twice"),
        ({"a": [([1, 2], [-0.3, -0.2])]}, "a return is minus"),
        ({"a": [([1, 2], [0.3])]}, "a pair of arrays"),
    ):
        with pytest.raises(evacgym.InputError, match=message):
            evacgym.learning_curves(methods)
