import math
import os
import re
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from benchmarks.__main__ import NAMES, PAGE, main, markdown, measure, write_table
from benchmarks.measure import Figure, Size, cold, command, duration, speed
from benchmarks.yardsticks import require_same_mean

SLOW = {"large", "training"}  # they only time commands that other tests run
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
NEW_ROWS = [{"Case": "New", "Time": duration(2)}]
NEW_TABLE = "| Case | Time |\n|---|--:|\n| New | 2 s |\n"


def sections(text):
    _, *parts = re.split(r"^## (.*)\n", text, flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.fixture(autouse=True)
def _process_left_as_it_is(monkeypatch):
    monkeypatch.setattr("evacgym.cli.tune_process", lambda: None)
    monkeypatch.setattr("benchmarks.__main__.tune_process", lambda: None)
    monkeypatch.setenv("JAX_ENABLE_COMPILATION_CACHE", "true")


@pytest.fixture
def page(tmp_path):
    copy = tmp_path / PAGE.name
    copy.write_bytes(PAGE.read_bytes())
    return copy


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in NAMES])
def test_every_benchmark_gives_finite_positive_figures(name):
    rows = measure(name, Size.TINY)
    assert TABLE.fullmatch(markdown(rows))
    for row in rows:
        figures = [cell for cell in row.values() if isinstance(cell, Figure)]
        assert figures, row
        for figure in figures:
            assert 0 < figure.value < math.inf, row
            assert figure.speedup is None or 0 < figure.speedup < math.inf, row


def test_the_page_has_one_table_for_each_benchmark():
    tables = {name: len(TABLE.findall(text)) for name, text in sections(PAGE.read_text()).items()}
    assert tables == dict.fromkeys(NAMES, 1) | {"gpu": 0}


@pytest.mark.parametrize("name", NAMES)
def test_writing_replaces_just_that_table(name, page):
    before = page.read_text()
    section = sections(before)[name]
    write_table(page, name, NEW_TABLE)
    assert page.read_text() == before.replace(section, TABLE.sub(NEW_TABLE, section))


def test_a_heading_without_a_table_does_not_take_the_next_one(page):
    page.write_text(f"## batch\n\nWords.\n\n## envs\n\n{NEW_TABLE}")
    with pytest.raises(LookupError, match="no table under the heading '## batch'"):
        write_table(page, "batch", NEW_TABLE)


@pytest.mark.parametrize("flags", [[], ["--write"]])
def test_the_command_prints_a_table_and_writes_it_only_when_asked(flags, page, monkeypatch, capsys):
    monkeypatch.setattr("benchmarks.__main__.PAGE", page)
    monkeypatch.setattr("benchmarks.__main__.measure", lambda name, size: NEW_ROWS)
    monkeypatch.setattr(sys, "argv", ["benchmarks", "batch", *flags])
    main()
    assert NEW_TABLE in capsys.readouterr().out
    assert (NEW_TABLE in page.read_text()) == bool(flags)


def test_figures_have_three_significant_digits():
    assert str(speed(2_357_664, baseline=4_931_691)) == "2,360,000 (0.478×)"
    assert str(duration(0.0403, baseline=53.3)) == "40.3 ms (1,320×)"
    assert str(Figure(2.468, "%", margin=2.01)) == "2.47% ± 2.0"


@pytest.mark.skipif(sys.platform != "linux", reason="holding a process to one core takes Linux")
def test_a_cold_run_has_its_own_process_core_and_memory():
    run = cold(Size.FULL, partial(os.sched_getaffinity, 0), one_core=True)
    assert len(run.result) == 1
    assert run.seconds > 0
    assert 0 < run.gigabytes < 0.1  # less than this process, which has JAX


def test_a_command_that_fails_is_not_timed(capfd):
    with pytest.raises(subprocess.CalledProcessError):
        command(Size.FULL, "no-such-command")
    assert "no-such-command" in capfd.readouterr().err


def test_a_baseline_of_another_world_is_refused():
    with pytest.raises(AssertionError, match="another world"):
        require_same_mean("Numba", np.arange(100), mean=90, count=100)
