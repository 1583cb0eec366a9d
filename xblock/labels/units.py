"""Units, whether a pint quantity carries them or the attribute "units"."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import xarray as xr

from xblock.checks import listed
from xblock.extras import require
from xblock.labels import quick

Array = TypeVar("Array", xr.DataArray, xr.Variable)


class Units(NamedTuple):
    """The units of an array: a pint unit, a text, or neither."""

    pint: Any = None
    text: str | None = None

    def __str__(self) -> str:
        # "D" is pint's plain format, which it can parse again whatever the user's default is.
        return (self.text or "") if self.pint is None else format(self.pint, "D")

    def of_difference(self) -> "Units":
        """Return the units of a difference or an error: 1 degC is 274.15 K, but a step of 1 K."""
        name = f"delta_{self}"
        if self.pint is None or not name.isidentifier() or name not in self.pint._REGISTRY:
            return self
        return self._replace(pint=self.pint._REGISTRY.Unit(name))

    def attach(self, array: xr.DataArray, power: int = 1, difference: bool = False) -> xr.DataArray:
        """Return `array` in these units to the given power; power 0 gives a plain number.

        An error is a `difference`, and so are the factors of a variance.
        """
        if power and self.pint is not None:
            unit = (self.of_difference() if difference or power != 1 else self).pint
            array = array.copy(deep=False, data=unit._REGISTRY.Quantity(array.data, unit**power))
        if power and self.text:
            array = array.assign_attrs(self.as_attrs(power))
        return array

    def as_attrs(self, power: int) -> dict[str, str]:
        """Return the attributes that name these units to the given power, if they are a text."""
        if not power or not self.text:
            return {}
        return {"units": self.text if power == 1 else _raised(self.text, power)}


def _raised(text: str, power: int) -> str:
    return f"{text}^{power}" if text.isalpha() else f"({text})^{power}"


def detach(array: Array) -> tuple[Array, Units]:
    """Split an array into plain numbers and their units."""
    text = array.attrs.get("units")
    text = text if isinstance(text, str) else None
    data = array.data
    if not hasattr(data, "magnitude"):
        return array, Units(None, text)
    return array.copy(deep=False, data=data.magnitude), Units(data.units, text)


def without_attrs(array: xr.DataArray) -> xr.DataArray:
    """Drop an array's own attributes, which ``drop_attrs(deep=False)`` keeps in xarray 2025.1."""
    if not array.attrs and not quick.coordinates(array):
        return quick.new_array(array.data, array.dims, array.name)
    array = array.copy(deep=False)
    array.attrs = {}
    return array


def common(units: Mapping[Any, Units]) -> Units | None:
    """Return the units that all entries share, if they do."""
    first, *others = units.values()
    return first if all(other is first or str(other) == str(first) for other in others) else None


def as_labels(dim: Hashable, units: Sequence[Units]) -> xr.Variable:
    """Write units that differ along `dim` as a coordinate, noting whether pint had them."""
    quantified = all(unit.pint is not None for unit in units if str(unit))
    attrs = {"registry": "pint"} if quantified else {}
    return xr.Variable([dim], [str(unit) for unit in units], attrs)


def from_label(label: xr.DataArray) -> Units:
    """Return the units that one entry of a coordinate from `as_labels` names."""
    if (text := label.item()) and label.attrs.get("registry") == "pint":
        registry = require("pint_xarray", "units").unit_registry
        with suppress(AttributeError):  # a unit that only some other registry defines
            return Units(registry.Unit(text))
    return Units(text=text or None)


def in_first_units(data: xr.DataArray, counted: xr.DataArray) -> tuple[xr.DataArray, Units]:
    """Convert numbers with a coordinate from `as_labels` to the first of its units, or raise.

    Only the labels that are `counted` are converted.
    """
    labels = data["units"]
    counted = counted.broadcast_like(labels).transpose(*labels.dims)
    texts = list(dict.fromkeys(labels.to_numpy()[counted.to_numpy()].tolist()))
    first, *others = (from_label(xr.DataArray(text, attrs=labels.attrs)) for text in texts or [""])
    for other in others:
        if (
            first.pint is None
            or other.pint is None
            or not other.pint.is_compatible_with(first.pint)
        ):
            raise ValueError(
                f"The observables have different units, {listed(texts)}; convert them to one "
                "first, or select those that belong together."
            )
        converted = other.pint._REGISTRY.Quantity(data.to_numpy(), other.pint).m_as(first.pint)
        data = data.where(~counted | (labels != str(other)), data.copy(data=converted))
    return data.drop_vars("units"), first


def detach_labels(obj: Any) -> tuple[Any, dict[Hashable, Any]]:
    """Move the pint units of an xarray object's coordinates to their attribute "units".

    An index with units is no pandas index, so neither labels nor order could be read from it.
    Returns the object, and the units that were moved.
    """
    if not isinstance(obj, xr.DataArray | xr.Dataset) or "pint_xarray" not in sys.modules:
        return obj, {}
    units = {name: coord.pint.units for name, coord in obj.coords.items()}
    units = {name: unit for name, unit in units.items() if unit is not None}
    if not units:
        return obj, {}
    plain = obj.coords.to_dataset().pint.dequantify()
    return obj.drop_vars(list(units)).assign_coords(plain.coords), units


def attach_labels(obj: Any, units: Mapping[Hashable, Any]) -> Any:
    """Undo `detach_labels` on a result, for the coordinates that it has kept."""
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        return obj
    for name, unit in units.items():
        if name in obj.coords and "units" in obj[name].attrs:
            variable = obj[name].variable.copy()
            del variable.attrs["units"]
            quantified = xr.Dataset(coords={name: variable}).pint.quantify({name: unit})
            obj = obj.drop_vars([name]).assign_coords(quantified.coords)
    return obj
