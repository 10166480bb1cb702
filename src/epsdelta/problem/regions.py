"""The `regions` section: boxes, polytopes and hulls, none of them empty."""

import math
import unicodedata
from typing import Any

import numpy as np

from epsdelta.geometry import Array, Polytope, Region
from epsdelta.problem.arrays import check_size
from epsdelta.problem.limits import MAX_ENTRIES, MAX_HULL_FACETS
from epsdelta.problem.plant import read_box
from epsdelta.problem.refusal import Key, Refusal, counted
from epsdelta.problem.schema import ShapeSection

_FLAT_HULL = 1e-10
_SAME_FACET_DIGITS = 11
_NAME_LENGTH = 100


def read_regions(
    entries: dict[str, ShapeSection | list[ShapeSection]], outputs: int
) -> tuple[dict[str, Region], dict[str, Any]]:
    """The regions by name, in sorted order, and the same as a document."""
    regions, document = {}, {}
    for written, entry in entries.items():
        key: Key = ("regions", written)
        name = _checked_name(written, key)
        if name in regions:
            raise Refusal("duplicate key: another region's name differs only in spacing or encoding", key)
        if not entry:
            raise Refusal("this union has no shapes, so the region is empty", key)
        if isinstance(entry, list):
            shapes = [_read_shape(shape, (*key, index), outputs) for index, shape in enumerate(entry)]
        else:
            shapes = [_read_shape(entry, key, outputs)]
        regions[name] = Region(tuple(polytope for polytope, _ in shapes))
        document[name] = [shape for _, shape in shapes] if len(shapes) > 1 else shapes[0][1]
    return dict(sorted(regions.items())), dict(sorted(document.items()))


def _checked_name(written: str, key: Key) -> str:
    name = unicodedata.normalize("NFC", written).strip()
    if name.lower() in ("true", "false"):
        raise Refusal("in a formula this name is a constant. Rename the region", key)
    unfit = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name) or {'"', "'"} <= set(name)
    if unfit or not 1 <= len(name) <= _NAME_LENGTH:
        raise Refusal(
            f"a name has 1 to {_NAME_LENGTH} printable characters, and at most one kind of quote", key
        )
    return name


def _read_shape(shape: ShapeSection, key: Key, outputs: int) -> tuple[Polytope, dict[str, Array]]:
    meaning = f"one per output; y = C x has {counted(outputs, 'entry')}"
    given = [name for name, value in shape if value is not None]
    if shape.lower and shape.upper and len(given) == 2:
        box = read_box(shape.lower, shape.upper, key, outputs, meaning)
        polytope = box.as_polytope()
        return Polytope(polytope.H + 0.0, polytope.h + 0.0), {"lower": box.lower, "upper": box.upper}
    if shape.H and shape.h and len(given) == 2:
        H = shape.H.matrix((*key, "H"), None, outputs, meaning)
        h = shape.h.vector((*key, "h"), len(H), f"one per row; H has {counted(len(H), 'row')}")
        polytope = Polytope(H, h)
        _check_polytope(polytope, key)
    elif shape.vertices and len(given) == 1:
        key = (*key, "vertices")
        polytope = _hull(shape.vertices.matrix(key, None, outputs, meaning), key)
    else:
        mend = ". For an open side, write `inf` or `-inf`" if given in (["lower"], ["upper"]) else ""
        found = ", ".join(given) or "none of them"
        raise Refusal(
            f"a shape has `lower` and `upper`, or `H` and `h`, or `vertices`; found {found}{mend}", key
        )
    return polytope, {"H": polytope.H, "h": polytope.h}


def _check_polytope(polytope: Polytope, key: Key) -> None:
    if not len(polytope.H):
        raise Refusal("H has no rows. For all outputs, use a box with infinite sides", (*key, "H"))
    zero_rows = np.flatnonzero(~polytope.H.any(axis=1))
    if len(zero_rows):
        row = int(zero_rows[0])
        raise Refusal(f"row {row + 1} is zero, so it bounds nothing. Remove it", (*key, "H", row))
    with np.errstate(all="ignore"):
        if _is_empty(polytope):
            raise Refusal("the region is empty: no y satisfies H y <= h. Check the signs", key)


def _is_empty(polytope: Polytope) -> bool:
    if (np.count_nonzero(polytope.H, axis=1) == 1).all():
        box = polytope.bounding_box()
        return bool((box.lower > box.upper).any())
    if (polytope.h >= 0).all():
        return False

    from scipy.optimize import linprog  # slow to import, and boxes do not need it

    # The solver's tolerances are absolute, so take the units out first.
    H, h = polytope.H, polytope.h
    for _ in range(2):
        sizes = np.abs(H).max(axis=1)
        H, h = H / sizes[:, None], h / sizes
        H = H / np.where(H.any(axis=0), np.abs(H).max(axis=0), 1)
    h = np.nan_to_num(h / np.abs(h).max())
    tolerance = {"primal_feasibility_tolerance": 1e-10}
    return bool(
        linprog(np.zeros(H.shape[1]), A_ub=H, b_ub=h, bounds=(None, None), options=tolerance).status == 2
    )


def _hull(vertices: Array, key: Key) -> Polytope:
    vertices = np.unique(vertices, axis=0)
    count, dimension = vertices.shape
    flat = Refusal(
        f"these points span fewer than {counted(dimension, 'dimension')}, so their hull has no volume. "
        "Add a vertex, or give a box or `H` and `h`",
        key,
    )
    if count <= dimension:
        raise flat
    extent = np.ptp(vertices, axis=0)
    if extent.min() < np.finfo(float).tiny:
        raise flat
    scaled = (vertices - vertices.min(axis=0)) / extent
    if np.linalg.svd(scaled - scaled.mean(axis=0), compute_uv=False)[-1] < _FLAT_HULL:
        raise flat
    H = np.array([[-1.0], [1.0]]) if dimension == 1 else _facet_normals(scaled, key) / extent
    H = H / np.abs(H).max(axis=1, keepdims=True) + 0.0
    try:
        check_size(H.shape)
    except Refusal:
        raise Refusal(f"the hull's H has more than the limit of {MAX_ENTRIES:,} entries", key) from None
    return Polytope(H, np.array([(vertices @ row).max() for row in H]) + 0.0)


def _facet_normals(points: Array, key: Key) -> Array:
    from scipy.spatial import ConvexHull, QhullError  # slow to import

    count, dimension = points.shape
    half, other_half = dimension // 2, (dimension + 1) // 2
    # McMullen's upper bound theorem.
    most = math.comb(count - other_half, half) + math.comb(count - half - 1, other_half - 1)
    if most > MAX_HULL_FACETS or count > MAX_ENTRIES // 10:
        reason = f"the hull of {count:,} points in {dimension} dimensions is beyond the limit on its size"
        raise Refusal(f"{reason}. Give `H` and `h`", key)
    try:
        normals = ConvexHull(points).equations[:, :-1]
    except QhullError:
        raise Refusal("these points are too nearly flat to find their hull. Give `H` and `h`", key) from None
    # Qhull splits a facet into simplices, and leaves rounding where an entry should be zero.
    rounded = normals.round(_SAME_FACET_DIGITS) + 0.0
    _, distinct = np.unique(rounded, axis=0, return_index=True)
    return np.where(rounded == 0, 0.0, normals)[distinct]
