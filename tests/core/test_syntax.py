import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st

import evacgym
from evacgym import InputError
from evacgym.core.overrides import override
from evacgym.core.syntax import dump_yaml, parse_json, parse_yaml

ODD_IDS = """\
format: 1
name: 2.10
nodes:
  - &room {id: 007, kind: room, capacity: 1e3}
  - {<<: *room, id: 1.0}
  - {<<: *room, id: 1.10}
  - {<<: *room, id: 1.1}
  - {id: no, kind: hall}
  - {id: 12:30, kind: exit}
edges:
  - {source: 007, target: no, time: 010, flow: 5e-1}
  - {source: 1.0, target: no, time: 1, flow: 1}
  - {source: 1.10, target: no, time: 1, flow: 1}
  - {source: 1.1, target: no, time: 1, flow: 1}
  - {source: no, target: 12:30, time: 1, flow: 1}
"""


@pytest.fixture
def odd(tmp_path):
    (path := tmp_path / "odd.yaml").write_text(ODD_IDS)
    return path


def test_ids_stay_as_written_and_numbers_mean_what_they_say(odd):
    building = evacgym.load_building(odd)
    assert (building.name, building.graph.ids) == ("2.10", ["007", "1.0", "1.10", "1.1", "no", "12:30"])
    assert (building.nodes[3].capacity, building.edges[0].time, building.edges[0].flow) == (1000, 10, 0.5)


def test_overrides_are_read_by_the_same_rules(odd, tmp_path):
    overrides = ["threat.spawn=[007, 1.10, no]", "threat.first_target=1.0", "horizon=1e2", "policies.a:B.rate=1e-3"]
    scenario = evacgym.load_scenario(odd, overrides)
    assert (scenario.threat.spawn, scenario.threat.first_target) == (("007", "1.10", "no"), "1.0")
    assert (scenario.horizon, scenario.policies["a:B"]) == (100, {"rate": 0.001})
    evacgym.save_scenario(scenario, tmp_path / "saved.yaml")
    assert evacgym.load_scenario(tmp_path / "saved.yaml").to_dict() == scenario.to_dict()


def test_an_override_changes_one_use_of_an_alias():
    assert override(parse_yaml("a: &x {k: 1}\nb: *x", "test"), ["a.k=2"]) == {"a": {"k": 2}, "b": {"k": 1}}


words = st.text("0123456789.e-+_:xnulNo~<'é ", max_size=5)
plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | words


@settings(max_examples=150)
@given(st.recursive(plain, lambda inner: st.lists(inner) | st.dictionaries(words, inner), max_leaves=8))
@example(["1e3", "007", "no", "<<", "-.5", "+.5", ".NaN", ".NAN", "1.e3", 1e30, {"<<": 1}])
def test_what_we_write_reads_the_same_here_and_in_pyyaml(data):
    assert parse_yaml(dump_yaml(data), "test") == yaml.safe_load(dump_yaml(data)) == data


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(20))


@pytest.mark.parametrize(
    ("parse", "text", "message"),
    [
        (parse_yaml, "a: 1\nb: 2\na: 3", "line 3: the key 'a' is repeated"),
        (parse_json, '{"a": {"b": 1, "b": 2}}', "the key 'b' is repeated"),
        (parse_yaml, LAUGHS, "line 8: aliases expand to over the limit"),
        (parse_yaml, f"a: &a {'x' * 100_000}\nb: [{'*a, ' * 1000}]", "aliases expand to over the limit"),
        (parse_yaml, "a: &a [*a]", "names nothing that ends before it"),
        (parse_yaml, "[" * 100_000, "nested deeper|nesting depth"),
        (parse_yaml, "[" * 33 + "]" * 33, "nested deeper than the limit of 32"),
        (parse_yaml, f"a: &a {'[' * 20}{']' * 20}\nb: {'[' * 20}*a{']' * 20}", "nested deeper"),
        (parse_json, "[" * 100_000, "nested deeper"),
        (parse_json, "[" * 33 + "]" * 33, "nested deeper"),
        (parse_yaml, "a: !!python/object/apply:os.getcwd []", "is not read"),
        (parse_yaml, "a: 1\n---\nb: 2", "2 YAML documents"),
        (parse_yaml, "a:\n\tb: 1", "line 2: .*indent with spaces"),
        (parse_yaml, "a:\n  - b: 1\n  \tc: 2", "line 3 has a tab"),
        (parse_yaml, "a:\n\xa0\xa0b: 1", "line 2: .*non-breaking"),
        (parse_yaml, "a:\xa01\nb: 2", "non-breaking"),
        (parse_yaml, "a:\n  - b: 1\n\xa0 - c: 2", "non-breaking"),
        (parse_yaml, "a: {b:\xa01}", "non-breaking"),
        (parse_yaml, "```yaml\na: 1\n```", "line 1 is a Markdown fence"),
        (parse_json, '```json\n{"a": 1}\n```', "line 1 is a Markdown fence"),
        (parse_json, '{"a":\xa01}', "non-breaking"),
        (parse_json, "{“a”: 1}", "straight double quotes"),
        (parse_json, '{"a": 1 // one\n}', "no comments"),
        (parse_json, '{"a": 1,}', "comma"),
        (parse_yaml, "{[a]: 1}", "a key must be text"),
    ],
    ids=lambda value: repr(value)[:24] if isinstance(value, str) else "",
)
def test_a_file_that_would_lose_data_or_grow_without_limit_is_refused(parse, text, message):
    with pytest.raises(InputError, match=message):
        parse(text, "test")


@pytest.mark.parametrize("parse", [parse_yaml, parse_json])
def test_nesting_up_to_the_limit_is_read(parse):
    assert repr(parse(text := "[" * 32 + "]" * 32, "test")) == text


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [("kind: hall", "kind: hal", 8), ("source: 1.10", "source: 1.2", 13), ("name:", "nme:", 2), ("010", ".nan", 11)],
)
def test_a_message_gives_the_line(odd, old, new, line):
    odd.write_text(ODD_IDS.replace(old, new))
    with pytest.raises(InputError, match=rf"\(line {line}\)$"):
        evacgym.load_building(odd)


def test_a_bad_override_is_not_blamed_on_the_files_line(tmp_path):
    (path := tmp_path / "drill.yaml").write_text("format: 1\nbuilding: toy\nhorizon: 0")
    with pytest.raises(InputError, match=r"not 0 \(line 3\)$"):
        evacgym.load_scenario(path)
    with pytest.raises(InputError, match=r"not -1$"):
        evacgym.load_scenario(path, ["horizon=-1"])


def test_a_non_breaking_space_in_a_name_is_kept():
    data = {"a": "Room\xa01", "b": "\xa0x", "c": "to:\xa0y"}
    assert parse_yaml("a: Room\xa01\nb: \xa0x\nc: to:\xa0y", "test") == data
    assert parse_yaml(dump_yaml(data), "test") == data


def test_a_non_breaking_space_that_turns_a_mapping_into_text_is_named(tmp_path):
    (path := tmp_path / "scenario.yaml").write_text("format: 1\nbuilding: toy\nthreat:\n  kind:\xa0patrol\n", "utf-8")
    with pytest.raises(InputError, match="non-breaking space"):
        evacgym.load_scenario(path)
