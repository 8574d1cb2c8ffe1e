"""A hash of exactly the Python, SQL, Stan and template source that a function can reach.

Python is followed definition by definition through the package's own imports, so editing one exhibit
leaves the fits fresh. Other programs are found through string literals that end in their suffix.
"""

import ast
import hashlib
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from discrim_assets.platform.runtime.programs import PACKAGE, SQL_FOLDER, STAN_FOLDER

_PROGRAM_FOLDERS = {".sql": SQL_FOLDER, ".stan": STAN_FOLDER, ".html": PACKAGE, ".css": PACKAGE}
_PROGRAM_NAME = re.compile(r"[\w/*-]+\.(sql|stan|html|css)")
_INCLUDE = re.compile(r"""(?:#|\{%-? )(?:include|extends|import|from)\s+["<]?([\w./-]+\.\w+)""")
_WHOLE_MODULE = "*"

Symbol = tuple[str, str]  # a module and a top-level name in it


@dataclass
class _Definition:
    """What the top-level statements that bind one name say. Syntax trees are too large to keep."""

    source: list[str] = field(default_factory=list)
    names: set[tuple[str, str | None]] = field(default_factory=set)  # each with the attribute taken of it
    imports: set[Symbol] = field(default_factory=set)
    programs: set[str] = field(default_factory=set)
    alias_of: Symbol | None = None


@dataclass(frozen=True)
class _Module:
    name: str
    file: Path

    @cached_property
    def definitions(self) -> dict[str, _Definition]:
        """By the name that they bind. Statements under "" bind none, so affect all."""
        text = self.file.read_text(encoding="utf-8")
        lines = text.split("\n")
        found = defaultdict[str, _Definition](_Definition)
        for statement in _unconditional(ast.parse(text).body):
            if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant):
                continue
            imported = self._imported(statement)
            first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])])
            for name in _names_bound(statement) or [""]:
                if imported:
                    found[name].alias_of = imported[name]
                    found[name].imports.add(imported[name])
                    found[name].source.append(str(imported[name]))
                else:
                    found[name].source += lines[first - 1 : statement.end_lineno]
                    self._scan(statement, found[name])
        return dict(found)

    def _scan(self, statement: ast.stmt, definition: _Definition) -> None:
        pending: list[Any] = [statement]
        while pending:
            kind = type(node := pending.pop())
            if kind is ast.Name:
                definition.names.add((node.id, None))
            elif kind is ast.Attribute and type(node.value) is ast.Name:
                definition.names.add((node.value.id, node.attr))
            elif kind is list:
                pending += node
            elif kind is ast.Import or kind is ast.ImportFrom:
                definition.imports.update(self._imported(node).values())
            elif (kind is ast.Constant or kind is ast.JoinedStr) and (pattern := _program_pattern(node)):
                definition.programs.add(pattern)
            elif kind is not ast.Constant and isinstance(node, ast.AST):
                pending += [getattr(node, name, None) for name in node._fields]

    def _imported(self, statement: ast.AST) -> dict[str, Symbol]:
        if isinstance(statement, ast.Import):
            return {(a.asname or a.name.partition(".")[0]): (a.name, _WHOLE_MODULE) for a in statement.names}
        if not isinstance(statement, ast.ImportFrom):
            return {}
        parents = [*self.name.split("."), *([""] if self.file.name == "__init__.py" else [])]
        start = parents[: -statement.level] if statement.level else []
        source = ".".join(filter(None, [*start, statement.module]))
        return {(alias.asname or alias.name): (source, alias.name) for alias in statement.names}


def _unconditional(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Imports under `if TYPE_CHECKING` name real dependencies, such as lazily loaded ones."""
    for statement in body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
            yield from [*statement.body, *statement.orelse]
        else:
            yield statement


def _names_bound(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return [alias.asname or alias.name.partition(".")[0] for alias in statement.names]
    if isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        return [node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)]
    return []


@cache
def _find_module(name: str, packages: frozenset[str]) -> _Module | None:
    top, *inner = name.split(".")
    if top not in packages:
        return None
    root = Path(next(iter(sys.modules[top].__path__))).joinpath(*inner)
    files = [file for file in (root / "__init__.py", root.with_suffix(".py")) if file.is_file()]
    return _Module(name, files[0]) if files else None


def _programs(pattern: str) -> Iterator[tuple[str, str]]:
    folder = _PROGRAM_FOLDERS[Path(pattern).suffix]
    pending = sorted(folder.rglob(pattern.lstrip("/")))
    seen = set()
    while pending:
        if (file := pending.pop()) not in seen and file.is_file():
            seen.add(file)
            text = file.read_text(encoding="utf-8")
            yield file.name, text
            pending += [place / name for name in _INCLUDE.findall(text) for place in (file.parent, folder)]


def _program_pattern(node: ast.AST) -> str | None:
    parts = (
        node.values if isinstance(node, ast.JoinedStr) else [node] if isinstance(node, ast.Constant) else []
    )
    text = "".join(str(part.value) if isinstance(part, ast.Constant) else "*" for part in parts)
    return re.sub(r"\*+", "*", text) if _PROGRAM_NAME.fullmatch(text) else None


@cache
def _definition(symbol: Symbol, packages: frozenset[str]) -> tuple[bytes, frozenset[Symbol]]:
    """The hash of one definition's own source, and the definitions it mentions."""
    module = _find_module(symbol[0], packages)
    name = symbol[1]
    if module is None:
        return b"", frozenset()
    if name == _WHOLE_MODULE:
        return b"", frozenset((module.name, bound) for bound in module.definitions)
    if name not in module.definitions:
        return b"", frozenset([(f"{module.name}.{name}", _WHOLE_MODULE), (module.name, "")] if name else [])
    definition = module.definitions[name]
    mentioned = {(module.name, ""), *definition.imports}
    for used, attribute in definition.names:
        if used in module.definitions:
            owner = attribute and _module_named(used, module, packages)
            mentioned.add((owner, attribute) if owner and attribute else (module.name, used))
    programs = [
        text for pattern in sorted(definition.programs) for program in _programs(pattern) for text in program
    ]
    return hashlib.sha256("\n".join([*definition.source, *programs]).encode()).digest(), frozenset(mentioned)


def _module_named(name: str, module: _Module, packages: frozenset[str]) -> str | None:
    """For `figures` in `figures.draw`, the full name of that module if it is one of ours."""
    symbol = module.definitions[name].alias_of
    if symbol is None or symbol[1] == _WHOLE_MODULE:
        return None
    parent = _find_module(symbol[0], packages)
    shadowed = parent is not None and parent is not module and symbol[1] in parent.definitions
    return ".".join(symbol) if not shadowed and _find_module(".".join(symbol), packages) else None


def _captured(function: Callable[..., Any]) -> Iterator[Any]:
    """The function and what it closes over, so that assets made by a factory differ by their arguments."""
    yield function
    for cell in getattr(function, "__closure__", None) or ():
        if cell.cell_contents is not function:
            yield from _captured(cell.cell_contents)


def definitions_behind(*functions: Callable[..., Any]) -> dict[Symbol, bytes]:
    """The hash of each top-level definition that these functions can reach."""
    packages = frozenset({PACKAGE.name, *(function.__module__.partition(".")[0] for function in functions)})
    pending = []
    for value in (value for function in functions for value in _captured(function)):
        if hasattr(value, "__code__") and (module := _find_module(value.__module__, packages)):
            outermost = value.__code__.co_qualname.partition(".")[0]
            pending.append((module.name, outermost if outermost in module.definitions else _WHOLE_MODULE))
    hashes: dict[Symbol, bytes] = {}
    while pending:
        if (symbol := pending.pop()) not in hashes:
            hashes[symbol], mentioned = _definition(symbol, packages)
            pending.extend(mentioned)
    return hashes


def code_version(*functions: Callable[..., Any], constants: object = None) -> str:
    """A short hash of all that these functions can reach, and of the plain values that they close over."""
    captured = (value for function in functions for value in _captured(function))
    plain = [repr(value).encode() for value in captured if isinstance(value, str | int | float | tuple)]
    definitions = sorted(definitions_behind(*functions).values())
    return hashlib.sha256(b"".join([repr(constants).encode(), *plain, *definitions])).hexdigest()[:20]
