"""Each run's group in each stratum, from the sheets' columns under the strata's names."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from designkit.arrays import Ints
from designkit.errors import InputError
from designkit.messages import listed, quoted
from regression.output.sheet_checks import Caution, RunSheet
from regression.problem.strata import Stratum
from regression.region.region import Region

_DRIFT = 0.1  # Of a range. Less is taken for a measured setting, and not for a wrong group.


def group_numbers(strata: Sequence[Stratum], sheets: Sequence[RunSheet]) -> Ints:
    """The group of every row of the sheets, shape (runs, strata).

    Groups keep the sheets' own numbers where those tell them apart, and otherwise count from 1 in
    order of appearance. A group lies within one of the stratum before, so its label may recur in
    another.
    """
    count = sum(len(sheet.table) for sheet in sheets)
    numbers, outer = np.zeros((count, len(strata)), np.int64), [0] * count
    for at, stratum in enumerate(strata):
        labels = [label for sheet in sheets for label in _labels(sheet, stratum.name)]
        groups = pd.Series(list(zip(outer, labels, strict=True)), dtype=object)
        whole = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", label) for label in labels)
        own = whole and len(set(labels)) == len(set(groups))
        numbers[:, at] = list(map(int, labels)) if own else pd.factorize(groups)[0] + 1
        outer = numbers[:, at].tolist()
    return numbers


def group_cautions(strata: Sequence[Stratum], sheets: Sequence[RunSheet]) -> Iterator[Caution]:
    """Outermost groups that several sheets share."""
    for stratum in strata[:1]:
        for first, second in itertools.combinations(sheets, 2):
            if shared := sorted({*_labels(first, stratum.name)} & {*_labels(second, stratum.name)}):
                yield Caution(
                    f"{first.table.source} and {second.table.source} both have the {stratum.name} "
                    f"{listed(shared)}, and one label counts as one group. If they were made "
                    "apart, give them different labels.",
                    loud=True,
                )


def reset_cautions(strata: Sequence[Stratum], sheet: RunSheet, region: Region) -> Iterator[Caution]:
    """Hard factors that differ within a group by more than a setting drifts."""
    for stratum, groups in zip(strata, group_numbers(strata, [sheet]).T, strict=True):
        for name in stratum.factors:
            j = region.names.index(name)
            settings = pd.Series(sheet.points[:, j]).groupby(groups)
            drift = 0.0 if region.factors[j].categorical else _DRIFT * region.span[j]
            varies = (settings.transform("max") - settings.transform("min")).to_numpy() > drift
            if varies.any():
                label = _labels(sheet, stratum.name)[varies.argmax()]
                yield Caution(
                    f"{sheet.table.source}: {name} varies within {stratum.name} {label}, though it "
                    f"is set once for each {stratum.name}. The runs are used as they are.",
                    loud=True,
                )


def _labels(sheet: RunSheet, name: str) -> list[str]:
    table = sheet.table
    if (column := table.find(name)) is None:
        raise InputError(
            f"{table.source}: there is no column {quoted(name)}, which says to which {name} each "
            "run belongs. Add it; runs that were made one by one each get a label of their own."
        )
    labels = [label.removesuffix(".0") for label in table.labels(column, missing=True)]
    if "" in labels:
        raise table.error(labels.index(""), column, f"the {name} is missing. Fill it in.")
    spellings: dict[str, str] = {}
    for row, label in enumerate(labels):
        bare = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if (first := spellings.setdefault(bare, label)) != label:
            problem = f"{quoted(label)} is nearly {quoted(first)}. Spell each {name} in one way."
            raise table.error(row, column, problem)
    return labels
