"""Matrices kept in files beside the problem."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from pydantic import BaseModel, ConfigDict, Field

from epsdelta.problem.arrays import Numbers, check_size, flatten_line, read_array
from epsdelta.problem.csv_reader import read_csv
from epsdelta.problem.files import decode, read_bytes
from epsdelta.problem.limits import (
    MAX_ENTRIES,
    MAX_FILE_BYTES,
    MAX_MATRIX_FILE_BYTES,
    MAX_MATRIX_FILE_READS,
    MAX_TOTAL_ENTRIES,
)
from epsdelta.problem.mat_reader import read_mat
from epsdelta.problem.refusal import Refusal, shorten, suggest

_TABLES = (".csv", ".tsv", ".txt")
_ARCHIVES = (".mat", ".npz")
_NPY_BYTES = 32 * MAX_ENTRIES + 10_000


class FileReference(BaseModel):
    """A matrix in a .mat, .npz, .npy or .csv file."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    file: str = Field(description="The path, from the problem file's folder.")
    name: str | None = Field(None, description="The variable in a .mat or .npz file.")
    decimal: Literal[".", ","] | None = Field(None, description="A CSV file's decimal mark.")
    header: bool | None = Field(None, description="Whether a first row 0,1,... numbers the columns.")


class MatrixSource:
    """Reads the matrices of one problem, within the limits on all of them together."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._entries = 0
        self._reads = 0
        self._refused = False

    def numbers(self, value: Any, key_name: str) -> Numbers:
        # Pydantic goes on after an error, but only the first one is reported.
        if self._refused:
            raise Refusal("not read, because of an earlier error")
        try:
            return self._read(value, key_name)
        except Refusal:
            self._refused = True
            raise

    def _read(self, value: Any, key_name: str) -> Numbers:
        if isinstance(value, FileReference):
            self._reads += 1
            if self._reads > MAX_MATRIX_FILE_READS:
                raise Refusal(f"more than the limit of {MAX_MATRIX_FILE_READS} entries refer to files")
            try:
                numbers = _read_file(self._folder / value.file.replace("\\", "/"), value, key_name)
            except Refusal as refusal:
                raise Refusal(f"{shorten(value.file, 200)}: {refusal.reason}") from None
        else:
            numbers = Numbers((read_array(value),))
        self._entries += numbers.readings[0].size
        if self._entries > MAX_TOTAL_ENTRIES:
            raise Refusal(f"the matrices have more than the limit of {MAX_TOTAL_ENTRIES:,} entries in all")
        return numbers


def _read_file(path: Path, reference: FileReference, key_name: str) -> Numbers:
    suffix = path.suffix.lower()
    if suffix not in (*_TABLES, *_ARCHIVES, ".npy"):
        raise Refusal("this kind of file cannot be read. Save the matrix as .mat, .npz, .npy or .csv")
    if reference.name is not None and suffix not in _ARCHIVES:
        raise Refusal(f"a {suffix} file holds one matrix. Remove `name`")
    if suffix in _TABLES:
        return read_csv(decode(read_bytes(path, MAX_FILE_BYTES)), reference.decimal, reference.header)
    if (reference.decimal, reference.header) != (None, None):
        raise Refusal("`decimal` and `header` are for CSV files. Remove them")

    def choose(names: list[str]) -> str:
        name = reference.name or (names[0] if len(names) == 1 else key_name)
        if name not in names:
            mend = suggest(name, names, "variables") + ("" if reference.name else " (choose with `name`)")
            raise Refusal(f"there is no variable `{shorten(name)}`. {mend}")
        return name

    content = read_bytes(path, MAX_MATRIX_FILE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            if suffix == ".mat":
                return Numbers((flatten_line(read_array(read_mat(content, choose))),))
            if suffix == ".npy":
                return Numbers((read_array(_read_npy(io.BytesIO(content))),))
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
                member = members[choose(list(members))]
                # The other methods inflate without a bound, and NumPy never writes them.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise Refusal("this archive's compression cannot be read. Save it with numpy.savez")
                with archive.open(member) as stream:
                    return Numbers((read_array(_read_npy(stream)),))
    except Refusal:
        raise
    except Exception as error:  # the readers raise a dozen kinds of error on damaged files
        raise Refusal(f"this is not a {suffix} file, or it is damaged. Save it again") from error


def _read_npy(source: IO[bytes]) -> Any:
    stream = io.BytesIO(source.read(_NPY_BYTES))
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise Refusal("this array is pickled, and pickles are never read. Save it with dtype float")
    if dtype.kind not in "fiuc":
        raise Refusal(f"expected real numbers, but this array holds {dtype.name}")
    check_size(shape)
    stream.seek(0)
    return np.load(stream, allow_pickle=False)
