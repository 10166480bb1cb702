"""One variable from a MATLAB file.

SciPy trusts the sizes and type codes in a file, and can crash the interpreter on damaged ones. So it is
given only the wanted variable, after those have been checked.
"""

import io
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from epsdelta.problem.arrays import check_size
from epsdelta.problem.limits import MAX_ENTRIES
from epsdelta.problem.refusal import Refusal

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE_CLASS, _NUMERIC_CLASSES = 5, range(5, 16)
_OBJECT_CLASS = 17
_COMPLEX_FLAG = 0x800
_NAME_BYTES = 512  # flags, dimensions and name come first, and fit in this
_VARIABLE_BYTES = 32 * MAX_ENTRIES
_MAX_VARIABLES = 10_000


def read_mat(content: bytes, choose: Callable[[list[str]], str]) -> Any:
    """The variable that ``choose`` picks from the names in the file."""
    from scipy.io import loadmat, whosmat  # slow to import

    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise Refusal("this is a v7.3 (HDF5) file, which cannot be read. In MATLAB, save it with `-v7`")
    if content.startswith(b"# Created by Octave"):
        raise Refusal("this is Octave's text format. In Octave, save it with `-v7`")
    if 0 in content[:4]:  # version 4, whose reader is plain Python
        shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(content))}
        name = choose(list(shapes))
        check_size(tuple(map(int, shapes[name])))
        return loadmat(io.BytesIO(content), variable_names=[name])[name]

    order = {b"IM": "<", b"MI": ">"}[content[_HEADER_BYTES - 2 : _HEADER_BYTES]]
    variables = {}
    for count, (kind, data) in enumerate(_elements(memoryview(content)[_HEADER_BYTES:], order)):
        if count == _MAX_VARIABLES:
            raise Refusal(f"the file has more than the limit of {_MAX_VARIABLES:,} variables")
        variables[_name(_body(kind, data, _NAME_BYTES), order)] = kind, data
    name = choose([name for name in variables if name])
    body = _body(*variables[name], _VARIABLE_BYTES)
    _check_variable(body, order, name)
    if len(body) >= _VARIABLE_BYTES - 8:
        raise ValueError("the variable is longer than its shape needs")
    alone = content[:_HEADER_BYTES] + struct.pack(f"{order}II", _MATRIX, len(body)) + body
    matrix = loadmat(io.BytesIO(alone))[name]
    if hasattr(matrix, "tocsc"):
        matrix = matrix.tocsc()
        matrix.check_format()
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # which that skips where the last one is 0
            raise ValueError("the columns' starts are out of order")
    return matrix


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[position + 4 : position + 4 + min(kind >> 16, 4)]
            position += 8
        else:
            if size > len(data):
                raise ValueError("an element is longer than what holds it")
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _body(kind: int, data: memoryview, limit: int) -> memoryview:
    """The start of a variable's elements, inflated if need be."""
    if kind != _COMPRESSED:
        return data[:limit]
    inflater = zlib.decompressobj()
    body = inflater.decompress(data, limit)
    if len(body) < limit and not inflater.eof:
        raise ValueError("the compressed data ends early")
    return memoryview(body)[8:]


def _name(body: memoryview, order: str) -> str:
    parts = _elements(body, order)
    if struct.unpack_from(f"{order}I", next(parts)[1])[0] & 0xFF != _OBJECT_CLASS:
        next(parts)  # the dimensions, which objects lack
    return bytes(next(parts)[1]).decode("latin-1")


def _check_variable(body: memoryview, order: str, name: str) -> None:
    parts = _elements(body, order)
    flags = next(parts)[1]
    (bits,) = struct.unpack_from(f"{order}I", flags)
    if bits & 0xFF not in _NUMERIC_CLASSES:
        reason = f"`{name}` is a struct, cell, text or object, not a matrix"
        raise Refusal(f"{reason}. Save plain matrices, for instance from `[A, B, C] = ssdata(sys)`")
    dimensions = next(parts)[1]
    check_size(struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions))
    next(parts)
    kinds = [kind for kind, _ in parts]
    expected = (3 if bits & 0xFF == _SPARSE_CLASS else 1) + bool(bits & _COMPLEX_FLAG)
    if len(flags) != 8 or len(kinds) != expected or not _NUMERIC_TYPES.issuperset(kinds):
        raise ValueError("the variable's data are not numbers")
