"""The description of strata, and their groups on a sheet."""

import pickle

import pandas as pd
import pytest

import designkit as dk
from regression import Experiment, Mixture, Stratum
from regression.output.sheet_groups import group_numbers
from regression.plan_file import build, describe

FACTORS = {"oven": (180, 220), "sugar": (80, 120)}
NESTED = [Stratum("day", 2), Stratum("bake", [2, 2, 1, 1], "oven", 0.5)]


def test_a_file_a_saved_result_and_a_pickle_keep_the_strata(tmp_path):
    (tmp_path / "plan.toml").write_text(
        'model = "linear"\n[factors]\noven = [180, 220]\nsugar = [80, 120]\n'
        '[[stratum]]\nname = "day"\ngroups = 2\n'
        '[[stratum]]\nname = "bake"\ngroups = [2, 2, 1, 1]\nfactors = ["oven"]\n'
        "variance_ratio = 0.5\n"
    )
    experiment = build(describe(tmp_path / "plan.toml"))[0]
    meant = (Stratum("day", 2, (), 1.0), Stratum("bake", (2, 2, 1, 1), ("oven",), 0.5))
    assert experiment.strata == meant
    assert dk.load(experiment.save(tmp_path / "saved.json")).strata == meant
    assert pickle.loads(pickle.dumps(experiment)).strata == meant


@pytest.mark.parametrize(
    ("strata", "words"),
    [
        (Stratum("bake", 4, ["ovn"]), "no factor 'ovn'.*oven"),
        (Stratum("Oven", 4), "has this name"),
        (Stratum("bake", 0), "groups must be a whole number"),
        (Stratum("bake", []), "groups is empty"),
        (Stratum("bake", 10**6), "groups"),
        (Stratum("bake", 4, variance_ratio=-1), "variance_ratio must be"),
        ([Stratum("a", 2, "oven"), Stratum("b", 4, "oven")], "already set once for each a"),
        ({"name": "bake"}, "list of regression.Stratum"),
    ],
)
def test_bad_strata_are_refused(strata, words):
    with pytest.raises(dk.InputError, match=words):
        Experiment(FACTORS, "linear", strata=strata)


def test_all_components_but_one_cannot_be_hard_to_change():
    with pytest.raises(dk.InputError, match="fixes c too"):
        Experiment(None, "linear", mixture=Mixture([*"abc"]), strata=Stratum("lot", 4, ["a", "b"]))


def test_labels_that_recur_in_another_outer_group_are_other_groups():
    experiment = Experiment(FACTORS, "linear", strata=NESTED)

    def groups(**columns):
        table = pd.DataFrame({"oven": 200, "sugar": 100, **columns})
        return group_numbers(
            experiment.strata, experiment._sheets.open([table], "sheet")
        ).T.tolist()

    assert groups(Day=[*"MMTT"], bake=[1, 2, 1, 1]) == [[1, 1, 2, 2], [1, 2, 3, 3]]
    assert groups(day=[7, 7, 5, 5], bake=[4, 2, 9, 9]) == [[7, 7, 5, 5], [4, 2, 9, 9]]
    with pytest.raises(dk.InputError, match="no column 'bake'"):
        groups(day=[1, 2])
    with pytest.raises(dk.InputError, match="the bake is missing"):
        groups(day=[1, 2], bake=[1, None])
    with pytest.raises(dk.InputError, match="'mon' is nearly 'Mon'"):
        groups(day=["Mon", "mon"], bake=[1, 1])
