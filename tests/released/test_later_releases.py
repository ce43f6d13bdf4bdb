"""What later releases added keeps working too."""

import json
from pathlib import Path

import pytest

import evacgym
from tests.released.surface import surface
from tests.released.test_surface import takes_every_call

STORED = Path(__file__).parent.parent / "stored"


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_every_name_command_and_bundled_name_is_still_there(release):
    released, now = json.loads((STORED / f"surface-{release}.json").read_text()), surface()
    changed = {name: old for name, old in released["names"].items() if old != now["names"][name]}
    assert [name for name, old in changed.items() if not takes_every_call(old, now["names"][name])] == []
    for name, old in released["commands"].items():
        assert now["commands"][name]["arguments"] == old["arguments"]
        assert {flag: now["commands"][name]["flags"].get(flag) for flag in old["flags"]} == old["flags"]
    for kind, names in released["catalogue"].items():
        assert set(names) <= set(now["catalogue"][kind])


def test_a_stored_score_opens_whole():
    scores = evacgym.score(STORED / "format-1" / "score.json")
    assert len(scores["tasks"]) == 9 and scores["tasks"]["crowd"]["score"] == pytest.approx(-0.018, abs=5e-4)
