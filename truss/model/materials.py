"""Materials."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from designkit.arrays import Floats
from designkit.errors import InputError
from designkit.io.saved import savable
from designkit.messages import quoted, suggest
from truss.units import Units

KINDS = {
    "modulus": "modulus",
    "density": "density",
    "tension_limit": "stress",
    "compression_limit": "stress",
}
# Nominal values, without safety factors: S355 steel, 6061-T6 aluminium, C24 along the grain.
NAMED = {
    "steel": ("210 GPa", "7850 kg/m^3", "355 MPa", "355 MPa"),
    "aluminium": ("70 GPa", "2700 kg/m^3", "240 MPa", "240 MPa"),
    "timber": ("11 GPa", "420 kg/m^3", "14.5 MPa", "21 MPa"),
}


def standard_name(name: Any) -> str:
    return str(name).strip().lower().replace("aluminum", "aluminium")


@dataclass(frozen=True)
class Material:
    """A linear elastic material. Give only the values that the goal needs.

    Parameters
    ----------
    name : {"steel", "aluminium", "timber"}, optional
        Fills in nominal values, without safety factors, for whatever is not given.
    modulus : quantity or float, optional
        Young's modulus, a stress.
    density : quantity or float, optional
        Mass per volume.
    tension_limit, compression_limit : quantity or float, optional
        The allowed stresses, both positive.

    Examples
    --------
    At 200 MPa, a hanger for 10 kN needs 50 mm².

    >>> import truss
    >>> steel = truss.Material("steel", tension_limit="200 MPa")
    >>> hanger = truss.Layout([[0, 1], [0, 0]], [(0, 1)], unit="m")
    >>> weight = truss.Load(node=1, force=["0 kN", "-10 kN"])
    >>> design = truss.minimize_volume(truss.Problem(hanger, truss.Support(node=0), weight, steel))
    >>> design.areas.m_as("mm^2").round(1)
    array([50.])
    """

    name: str | None = None
    _: KW_ONLY
    modulus: Any = None
    density: Any = None
    tension_limit: Any = None
    compression_limit: Any = None

    def __post_init__(self) -> None:
        if self.name is None:
            return
        name = standard_name(self.name)
        if name not in NAMED:
            raise InputError(f"there is no material {quoted(self.name)}.{suggest(name, NAMED)}")
        object.__setattr__(self, "name", name)
        for key, value in zip(KINDS, NAMED[name], strict=True):
            if getattr(self, key) is None:
                object.__setattr__(self, key, value)


@savable("truss.properties")
@dataclass(frozen=True)
class Properties:
    """A material's values in the units in which a problem is held."""

    name: str | None
    modulus: float | None
    density: float | None
    tension_limit: float | None
    compression_limit: float | None

    @classmethod
    def of(cls, material: Material | str | None, units: Units) -> "Properties":
        if material is None:
            unit = None if units.shown else 1.0
            material = Material(modulus=unit, tension_limit=unit, compression_limit=unit)
        material = Material(material) if isinstance(material, str) else material
        if not isinstance(material, Material):
            raise InputError(f"material must be a name or a Material, not {quoted(material)}")
        if material.name and not units.shown:
            raise InputError(
                f"the values of {material.name} have units, but the domain has none. "
                "Give the domain and the loads units, or the material plain numbers."
            )
        values = [
            units.optional(getattr(material, key), kind, f"material.{key}")
            for key, kind in KINDS.items()
        ]
        return cls(material.name, *values)

    def require(self, key: str, purpose: str) -> float:
        if getattr(self, key) is None:
            raise InputError(f"{purpose} needs the material's {key}. Give it, or name a material.")
        return getattr(self, key)

    def limits(self, purpose: str) -> tuple[float, float]:
        return self.require("tension_limit", purpose), self.require("compression_limit", purpose)

    def text(self, units: Units, by_bar: Mapping[str, Floats] | None = None) -> str:
        """The values in words. Of those that differ `by_bar`, it gives the range."""
        parts = []
        for key, kind in KINDS.items():
            if by_bar and key in by_bar:
                low, high = (units.text(v, kind) for v in (by_bar[key].min(), by_bar[key].max()))
                parts.append(f"{key.replace('_', ' ')} {low} to {high} by bar")
            elif getattr(self, key) is not None:
                parts.append(f"{key.replace('_', ' ')} {units.text(getattr(self, key), kind)}")
        values = ", ".join(parts)
        return f"{self.name}: {values}" if self.name else values or "not given"
