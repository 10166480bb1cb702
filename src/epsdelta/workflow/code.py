"""A hash of the code behind a rule, which Snakemake does not track beyond the script itself."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path

from epsdelta.workflow.bundle import BUNDLE, PACKAGE, SCRIPTS

# The libraries whose upgrade can change an output, by the name under which the code imports them.
_DISTRIBUTIONS = {
    "cvxpy": ("cvxpy", "clarabel"),
    "matplotlib": ("matplotlib",),
    "numba": ("numba",),
    "numpy": ("numpy",),
    "scipy": ("scipy",),
}


@cache
def code_hash(rule: str) -> str:
    """Covers the rule's script, every module that it can import, their templates, and library versions."""
    files: set[Path] = set()
    libraries: set[str] = set()
    pending = [SCRIPTS / f"{rule}.py"]
    while pending:
        if (source := pending.pop()) in files:
            continue
        files.add(source)
        for module in _imports(source):
            libraries.update(_DISTRIBUTIONS.get(module.partition(".")[0], ()))
            pending += _sources(module)
    for folder in {source.parent for source in files} - {SCRIPTS, PACKAGE}:
        files.update(_data_files(folder))
    contents = sorted(f"{_name(file)} {hashlib.sha256(file.read_bytes()).hexdigest()}" for file in files)
    return hashlib.sha256("\n".join(contents + sorted(map(_release, libraries))).encode()).hexdigest()


@cache
def _imports(source: Path) -> tuple[str, ...]:
    return tuple(_imported_names(ast.parse(source.read_bytes(), source)))


def _imported_names(node: ast.AST) -> Iterator[str]:
    """Imports inside functions count too. A name taken from a package may be a module."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported_names(child)


def _sources(module: str) -> list[Path]:
    """The top package is left out: it only names the public modules, and imports none of them."""
    top, *parts = module.split(".")
    if top != PACKAGE.name or not parts:
        return []
    path = PACKAGE.joinpath(*parts)
    return [source for source in (path.with_suffix(".py"), path / "__init__.py") if source.is_file()]


@cache
def _data_files(folder: Path) -> tuple[Path, ...]:
    return tuple(
        path
        for path in folder.rglob("[!.]*")
        if path.is_file() and path.suffix != ".py" and "__pycache__" not in path.parts
    )


def _name(file: Path) -> str:
    """The same in a checkout and in a wheel, so that they can share a cache."""
    return file.relative_to(BUNDLE if file.is_relative_to(SCRIPTS) else PACKAGE).as_posix()


@cache
def _release(distribution: str) -> str:
    return f"{distribution} {version(distribution)}"
