"""Immutable values to NetCDF and back.

Arrays become variables, named by the path of fields that leads to them. The rest is one JSON attribute.
"""

import dataclasses
import json
import types
import typing
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from epsdelta.errors import ProblemError
from epsdelta.geometry import Array
from epsdelta.storage.atomic import replacing
from epsdelta.storage.dimensions import DIMENSIONS

FORMAT_VERSION = 1
_REBUILD = "If epsdelta wrote it, delete it and run again."

Value = TypeVar("Value")


def save(value: object, path: Path) -> None:
    """Store a dataclass of arrays, numbers, text, problems, tuples and other such dataclasses."""
    writer = _Writer()
    fields = writer.encode(value, "")
    attributes = {
        "format_version": FORMAT_VERSION,
        "epsdelta_version": version("epsdelta"),
        "content": type(value).__name__,
        "fields": json.dumps(fields, sort_keys=True),
    }
    dataset = xr.Dataset(writer.variables, writer.coordinates, attributes)
    # The checksum turns a damaged array into an error. Without a fill value, NaN is stored as it is.
    encoding = {
        name: {"fletcher32": variable.ndim > 0 and variable.size > 0, "_FillValue": None}
        for name, variable in dataset.variables.items()
    }
    with replacing(path) as partial:
        dataset.to_netcdf(partial, engine="netcdf4", encoding=encoding)


def load(kind: type[Value], path: Path) -> Value:
    if path.is_dir():
        raise ProblemError(f"{path} is a folder. A problem's result is DIR/<problem>/result.nc.")
    if not path.is_file():
        raise ProblemError(f"{path}: there is no such file.")
    try:
        dataset = xr.load_dataset(path, engine="netcdf4")
    except (OSError, RuntimeError, ValueError) as error:
        if path.suffix != ".nc":
            raise ProblemError(
                f"{path} is not a result. `epsdelta run` writes one to DIR/<problem>/result.nc, and "
                "`epsdelta check` reads a problem file."
            ) from error
        raise ProblemError(f"{path} is damaged, or is not a NetCDF file. {_REBUILD}") from error
    stored_version = dataset.attrs.get("format_version")
    if not isinstance(stored_version, int | np.integer) or "fields" not in dataset.attrs:
        raise ProblemError(f"{path} was not written by epsdelta.")
    if stored_version > FORMAT_VERSION:
        raise ProblemError(
            f"{path} has format version {stored_version}, and this epsdelta reads up to {FORMAT_VERSION}. "
            "Upgrade epsdelta."
        )
    if dataset.attrs.get("content") != kind.__name__:
        wanted = "result" if kind.__name__ == "Record" else kind.__name__
        raise ProblemError(f"{path} holds a stage's {dataset.attrs.get('content')}, not a {wanted}.")
    try:
        return typing.cast(Value, _decode(kind, json.loads(dataset.attrs["fields"]), dataset))
    except (KeyError, TypeError, ValueError) as error:
        raise ProblemError(f"{path} is damaged ({error!r}). {_REBUILD}") from error


class _Writer:
    def __init__(self) -> None:
        self.variables: dict[str, tuple[tuple[str, ...], Any]] = {}
        self.coordinates: dict[str, Any] = {}
        self._centres: dict[str, Any] = {}

    def encode(self, value: Any, path: str) -> Any:
        if type(value).__name__ == "Problem":
            return {"name": value.name, "document": value.to_dict()}
        if isinstance(value, tuple):
            return [self.encode(item, f"{path}{index}_") for index, item in enumerate(value)]
        if not dataclasses.is_dataclass(value):
            return value.item() if isinstance(value, np.generic) else value
        if type(value).__name__ == "Grid":
            self._note_centres(value)
        dimensions, fields = DIMENSIONS.get(type(value).__name__), {}
        for field in dataclasses.fields(value):
            item, name = getattr(value, field.name), path + field.name
            if dimensions is not None and isinstance(item, np.ndarray | float):
                self.variables[name] = (
                    self._name_dimensions(dimensions.get(field.name, ()), np.shape(item)),
                    item,
                )
                fields[field.name] = {"variable": name}
            else:
                fields[field.name] = self.encode(item, f"{name}_")
        return fields

    def _note_centres(self, grid: Any) -> None:
        for axis, count in enumerate(grid.shape):
            centres = grid.lower[axis] + grid.cell_size[axis] * (np.arange(-1, count + 1) + 0.5)
            self._centres |= {f"padded_cell_{axis + 1}": centres, f"cell_{axis + 1}": centres[1:-1]}

    def _name_dimensions(self, names: tuple[str, ...], shape: tuple[int, ...]) -> tuple[str, ...]:
        """A name that another length has taken gets a number."""
        if names and names[-1].endswith("*"):
            names = (
                *names[:-1],
                *(names[-1][:-1] + str(axis + 1) for axis in range(len(shape) - len(names) + 1)),
            )
        chosen = []
        for name, length in zip(names, shape, strict=True):
            unique, number = name, 1
            while (
                len(self.coordinates.setdefault(unique, self._centres.get(unique, np.arange(length))))
                != length
            ):
                number += 1
                unique = f"{name}_v{number}"
            chosen.append(unique)
        return tuple(chosen)


def _decode(hint: Any, stored: Any, dataset: xr.Dataset) -> Any:
    if stored is None:
        return None
    if isinstance(stored, dict) and set(stored) == {"variable"}:
        array = dataset[stored["variable"]].to_numpy()
        if (hint is float) != (array.ndim == 0) or (hint == Array and array.dtype != np.float64):
            raise ValueError(f"{stored['variable']} has the wrong type")
        return np.ascontiguousarray(array) if array.ndim else float(array)
    if typing.get_origin(hint) in (types.UnionType, typing.Union):
        (hint,) = (option for option in typing.get_args(hint) if option is not type(None))
    if typing.get_origin(hint) is tuple:
        return tuple(_decode(typing.get_args(hint)[0], item, dataset) for item in stored)
    if getattr(hint, "__name__", "") == "Problem":
        return hint(**stored["document"], name=stored["name"])
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint)
        return hint(**{name: _decode(hints[name], item, dataset) for name, item in stored.items()})
    return stored
