import numpy as np
import pytest

import evacgym
from benchmarks import results


@pytest.mark.slow
def test_a_row_is_what_compare_gives_and_a_refusal_is_kept():
    played = results.measure("toy", "nearest-exit", 4)
    compared = evacgym.compare("toy", "nearest-exit", episodes=4)
    np.testing.assert_array_equal(played.casualties, compared.outcomes["nearest-exit"].casualties)
    np.testing.assert_array_equal(results.measure("toy", results.BOUND, 4), compared.bound)
    assert results.measure("museum", "lookout", 4) == "refuses"


def test_a_policy_with_fewer_episodes_is_held_against_the_bound_of_those_episodes():
    def played(*casualties):
        return results.Played(np.array(casualties))

    cells = {results.BOUND: np.array([0, 0, 10, 10]), "slow": played(3, 3), "quick": played(2, 2, 12, 12)}
    still = evacgym.load_scenario("toy", {"threat": {"kind": "static", "nodes": [2]}})
    lines = list(results.table({"toy": still}, {"toy": cells | {"shy": "refuses"}}))
    assert lines[2:5] == [
        "| `slow` | 3.0 ± 0.0 |",
        "| `quick` | 2.0 ± 0.0 |",
        "| `shy` | refuses |",
    ]


def test_work_that_runs_over_the_limit_is_stopped_and_the_page_says_so(tmp_path):
    out = tmp_path / "results.md"
    results.main(["--scenarios", "toy", "--policies", "shelter", "--limit", "0.001", "--out", str(out)])
    assert "| `shelter` | over 0.001 s |" in out.read_text()


def test_another_file_is_not_replaced(tmp_path):
    (out := tmp_path / "notes.md").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        results.main(["--out", str(out)])
    assert out.read_text() == "mine"
