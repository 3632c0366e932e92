"""Programs and files made for a release keep working. `released` says how one is recorded."""

import json

import pytest
from released import RECORDS, commands, figures, flags, interface, json_keys

import designkit as dk

# An evaluation stores its runs, and proves its efficiencies when asked, to a gap of 1e-5. Another
# solver may prove a little more, and must not prove less.
PROVEN_AGAIN = ("/efficiency/efficiency", "/summary/0")


def recorded(part):
    """One test case for each entry of a part, in each release."""
    return [
        pytest.param(file.parent, name, entry, id=f"{file.parent.name}-{name}")
        for file in sorted(RECORDS.glob(f"*/{part}.json"))
        for name, entry in json.loads(file.read_text()).items()
    ]


def broken_calls(before, now):
    """The parameters that make some call which used to work fail, or mean something else."""
    if before is None:
        return []
    current = {name: (kind, default) for name, kind, default in now}
    broken = [
        name for name, *_ in now if current[name][1] is None and "VAR" not in current[name][0]
    ]
    broken = [name for name in broken if name not in [old for old, *_ in before]]
    for place, (name, kind, default) in enumerate(before):
        moved = kind.startswith("POSITIONAL") and [p[:2] for p in now[place:][:1]] != [[name, kind]]
        if name not in current or moved or default not in (None, current[name][1]):
            broken.append(name)
    return broken


def test_the_check_of_calls_notices_each_kind_of_break():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert broken_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]]) == []
    assert broken_calls([a, b], [a]) == ["b"]
    assert broken_calls([a, b], [b, a]) == ["a", "b"]
    assert broken_calls([a, b], [a, ["b", "KEYWORD_ONLY", "1"]]) == ["b"]
    assert broken_calls([a, b], [a, ["b", "POSITIONAL_OR_KEYWORD", "2"]]) == ["b"]
    assert broken_calls([a], [a, ["c", "KEYWORD_ONLY", None]]) == ["c"]


@pytest.fixture(scope="module")
def offered():
    return interface()


@pytest.mark.parametrize(("folder", "name", "before"), recorded("interface"))
def test_signatures_and_attributes_stay(folder, name, before, offered):
    now = offered[name]
    assert broken_calls(before["parameters"], now["parameters"]) == []
    assert set(before["attributes"]) <= set(now["attributes"])
    for attribute, method in before["attributes"].items():
        assert (method is None) == (now["attributes"][attribute] is None), attribute
        assert broken_calls(method, now["attributes"][attribute]) == [], attribute


@pytest.mark.parametrize(("folder", "command", "before"), recorded("flags"))
def test_flags_stay(folder, command, before):
    assert set(before) <= set(flags()[command])


@pytest.mark.parametrize(("folder", "line", "before"), recorded("json-keys"))
def test_problem_files_run_and_print_their_json_keys(folder, line, before):
    assert line in commands(folder / "problems")
    assert set(before) <= set(json_keys(line, folder / "problems"))


def assert_holds(now, before, place=""):
    """`now` may have more keys, and more notes, but has every figure of `before`."""
    if isinstance(before, dict):
        for key in before:
            assert_holds(now[key], before[key], f"{place}/{key}")
    elif place.endswith("/notes"):
        assert set(before) <= set(now), place
    elif isinstance(before, list):
        for item, old in zip(now, before, strict=True):
            assert_holds(item, old, place)
    elif isinstance(before, float) and place in PROVEN_AGAIN and now > before:
        assert now <= before * (1 + 1e-6), place
    elif isinstance(before, float):
        assert now == pytest.approx(before, rel=1e-7, abs=1e-9, nan_ok=True), place
    else:
        assert now == before, place


@pytest.mark.parametrize(("folder", "name", "before"), recorded("figures"))
def test_saved_results_open_whole_and_save_again(folder, name, before, tmp_path):
    result = dk.load(folder / "saved" / f"{name}.json")
    assert_holds(figures(result), before)
    assert_holds(figures(dk.load(result.save(tmp_path / "again.json"))), before)
    assert repr(result)
