import numpy as np
import pint
import pytest

import designkit as dk
from designkit.parsing import units

POUND_FORCE, INCH = 4.4482216152605, 0.0254


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("4000mm", "m", 4),
        ("4,5 m", "m", 4.5),
        ("1.250 m", "m", 1.25),
        ("10 000 N", "kN", 10),
        ("−50\xa0kN", "N", -50e3),
        ("2.1e5 N/mm²", "Pa", 210e9),
        ("235 N/mm2", "Pa", 235e6),
        ("235 N mm-2", "Pa", 235e6),
        ("235 N·mm⁻²", "Pa", 235e6),
        ("7850 kg / m**3", "g/cm^3", 7.85),
        ("20 °C", "K", 293.15),
        ("20℃", "K", 293.15),
        ("212 deg F", "degC", 100),
        ("6 °C/min", "K/s", 0.1),
        ("1 kip", "N", 1000 * POUND_FORCE),
        ("10^4 ksi", "Pa", 1e7 * POUND_FORCE / INCH**2),
        ("1 psf", "Pa", POUND_FORCE / (12 * INCH) ** 2),
        ("2 kip-ft", "J", 24000 * POUND_FORCE * INCH),
        ("3 kNm", "J", 3000),
        ('3/4"', "m", 0.75 * INCH),
        ("5 µm", "m", 5e-6),
        ("4 kJ/(kg K)", "m^2/s^2/K", 4000),
        ("60 /min", "1/s", 1),
        ("5 %", "", 0.05),
    ],
)
def test_quantities_are_read_as_engineers_write_them(text, unit, value):
    assert units.has_unit(text)
    assert units.magnitude(text, unit) == pytest.approx(value, rel=1e-12)
    given = units.quantity(text).units
    assert units.parse_unit(units.unit_label(given)) == given


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("4 m", "'m' is a unit of length, but a unit of force is needed"),
        ("4 lb", "'lbf'"),
        ("4 kn", "'kN'"),
        ("4 newtn", "Did you mean 'newton'"),
        ("4 ton", "ambiguous"),
        ("4 kg m/s s", "ambiguous"),
        ("1,000 N", "could mean"),
        (4, "has no unit"),
        (["1 N", 2], "has no unit"),
        (["1 N", "2 m"], "length"),
        (True, "expected a number"),
        (np.nan, "finite"),
        ("kN", "not a quantity"),
        ("9**9**9 N", "too large"),
        ("1 N**9**9**9", "not a unit"),
        ("1 km^999", "must not exceed"),
        ("1e308 kN", "cannot be expressed"),
        ("5 1/2 N", "not a unit"),
        ("1 __import__('os')", "not a known unit"),
    ],
)
def test_a_wrong_quantity_is_named(value, message):
    with pytest.raises(dk.InputError, match=r"^force: ") as error:
        units.magnitude(value, "N", "force")
    assert message in str(error.value)


def test_quantities_of_any_registry_mix():
    theirs = pint.UnitRegistry()
    theirs.define("bay = 6 m")
    mixed = [[2 * theirs.bay, "50 cm"], [0, pint.Quantity(3, "km")]]
    assert units.magnitude(mixed, theirs.m).tolist() == [[12, 0.5], [0, 3000]]
    assert units.quantity(theirs.Quantity(20, "degC")) == pint.Quantity(20, "degC")


def test_bare_numbers_stay_bare():
    assert not units.has_unit([1, "2.5", "3/4", np.ones(2)])
    assert units.magnitude([1, "2.5"], "m", bare=True).tolist() == [1, 2.5]


def test_a_temperature_difference_has_no_offset():
    assert units.convert(9, "degF", "degC", difference=True) == pytest.approx(5)
    assert units.convert([32, np.nan], "degF", "degC") == pytest.approx(
        [0, np.nan], abs=1e-9, nan_ok=True
    )


def test_ctrl_c_while_the_units_load_does_not_lose_them(monkeypatch):
    def interrupted(*args, **options):
        raise KeyboardInterrupt

    usual = pint.get_application_registry().get()
    pint.set_application_registry(pint.LazyRegistry())
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(pint.UnitRegistry, "load_definitions", interrupted)
            units.registry()
        assert units.registry().Quantity(1, "inch").m_as("m") == pytest.approx(INCH)
    finally:
        pint.set_application_registry(usual)
