"""Units from headers in capitals or title case, in which milli and mega look alike."""

import math
import re
import unicodedata
from collections import defaultdict
from itertools import islice, product
from typing import Any

from designkit.errors import InputError
from designkit.messages import quoted
from designkit.parsing.units import convert, is_unit, parse_unit

# The units that people use. Pint also knows megametres and petagrams, which no table means.
_USUAL = (
    "m km cm mm μm um nm pm in ft yd mil g kg mg μg ug ng pg t tonne lb lbs oz L dL cL mL μL uL nL "
    "cc gal s ms μs us ns min h hr d day days sec mol kmol mmol μmol umol nmol pmol M mM μM uM nM "
    "pM N daN kN MN Nm Nmm kNm MNm kgf lbf kip kips Pa hPa kPa MPa GPa bar mbar atm torr mmHg psi "
    "ksi psf ksf plf klf pcf J kJ MJ cal kcal Wh kWh W kW MW V kV mV μV A mA μA S mS μS Hz kHz "
    "MHz GHz rpm rps rev rad deg degC degF K cP cSt ppm percent meter meters metre inch inches "
    "foot feet newton pascal gram grams second seconds minute minutes hour hours liter litre"
)
# For a usual unit, the rarer one that differs from it only in case, and by a factor of 10⁹.
_RARE = {
    "mg": "Mg", "mL": "ML", "mV": "MV", "MN": "mN", "MPa": "mPa", "MJ": "mJ", "MW": "mW",
    "MHz": "mHz",
}  # fmt: skip
# Tables in these are common beside quantities that are held in N, Pa and Hz.
_FIRM = {"MN", "MPa", "MHz"}
_WORD = re.compile(r"((?<!°)[A-Za-zµμΜ]+)")
_MOST_READINGS = 64

_BY_FOLD: dict[str, list[str]] = defaultdict(list)
for _unit in _USUAL.split():
    _BY_FOLD[_unit.casefold()].append(_unit)


def recased(text: str, like: Any, header: str = "") -> str:
    """The unit that `text` means where one such as `like` is needed: ``ML`` beside mL is mL.

    `header` is the whole text that the unit stood in, which shows whether case was kept. A unit
    that fits in no spelling is returned as it is, and one that could be two is refused.
    """
    if len(text) > 200 or (isinstance(like, str) and text == like):
        return text
    parts = _WORD.split(unicodedata.normalize("NFC", text))
    if _fits(text, like) and not any(map(_may_be_recased, parts[1::2])):
        return text
    options = [_spellings(part) if at % 2 else [part] for at, part in enumerate(parts)]
    fitting = (
        form for form in islice(product(*options), _MOST_READINGS) if _fits("".join(form), like)
    )
    if (words := next(fitting, None)) is None:
        return text
    usual = "".join(words)
    rare = "".join(map(_other_reading, words, parts))
    if _fits(text, like) and _decades(text, like) < 1e-9:
        return text
    if rare == usual or not _fits(rare, like):
        return usual
    firm = not _FIRM.isdisjoint(words) and "s" not in words  # mPa s is a viscosity.
    chosen = _choose(text, usual, rare, like, _keeps_case(header or text), firm)
    if chosen is None:
        raise InputError(
            f"{quoted(text)} could mean {usual} or {rare}. Write it in full, as "
            f"'{parse_unit(usual):D}' or '{parse_unit(rare):D}'."
        )
    return chosen


def _choose(text: str, usual: str, rare: str, like: Any, kept: bool, firm: bool) -> str | None:
    """Of two readings, the one that the spelling and the size of `like` leave in no doubt."""
    if kept and text == usual:
        return usual
    nearer = min(usual, rare, key=lambda form: _decades(form, like))
    if _decades(nearer, like) < 2.5:
        return nearer
    if kept and text == rare:
        return rare if nearer == rare else None
    return usual if firm or nearer == usual else None


def _other_reading(word: str, written: str) -> str:
    """Milli for mega, or the reverse, unless the case of what was written decides."""
    if word == written and not _may_be_recased(written):
        return word
    if len(word) > 1 and word[0] == "M" and word.casefold() not in _BY_FOLD:
        return "m" + word[1:]
    return _RARE.get(word, word)


def _may_be_recased(word: str) -> bool:
    return word in (word.upper(), word.capitalize())


def _keeps_case(header: str) -> bool:
    """Whether a header is neither in capitals nor in title case."""
    return header not in (header.upper(), header.title())


def _spellings(word: str) -> list[str]:
    """What a word may stand for, the likeliest first."""
    usual = _BY_FOLD.get(word.casefold(), [])
    if word in usual or not _may_be_recased(word):
        return list(dict.fromkeys([word, *usual]))
    return [*usual, word]


def _fits(text: str, like: Any) -> bool:
    return is_unit(text) and parse_unit(text).dimensionality == parse_unit(like).dimensionality


def _decades(text: str, like: Any) -> float:
    """By how many powers of ten two units differ."""
    return abs(math.log10(abs(convert(1.0, text, like, difference=True)) or 1.0))
