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
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from discrim_assets.platform.programs import PACKAGE, SQL_FOLDER, STAN_FOLDER

_PROGRAM_FOLDERS = {".sql": SQL_FOLDER, ".stan": STAN_FOLDER, ".html": PACKAGE, ".css": PACKAGE}
_PROGRAM_NAME = re.compile(r"[\w/*-]+\.(sql|stan|html|css)")
_INCLUDE = re.compile(r"""(?:#|\{%-? )(?:include|extends|import|from)\s+["<]?([\w./-]+\.\w+)""")
_WHOLE_MODULE = "*"

Symbol = tuple[str, str]  # a module and a top-level name in it


@dataclass(frozen=True)
class _Module:
    name: str
    file: Path

    @cached_property
    def text(self) -> str:
        return self.file.read_text(encoding="utf-8")

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    @cached_property
    def statements(self) -> dict[str, list[ast.stmt]]:
        """Top-level statements by the name they bind. Those under "" bind none, so affect all."""
        bound = defaultdict(list)
        for statement in _unconditional(ast.parse(self.text).body):
            if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant):
                continue
            for name in _names_bound(statement) or [""]:
                bound[name].append(statement)
        return dict(bound)

    def imported(self, statement: ast.AST) -> dict[str, Symbol]:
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
    pending, seen = sorted(folder.rglob(pattern.lstrip("/"))), set()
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
    module, name = _find_module(symbol[0], packages), symbol[1]
    if module is None:
        return b"", frozenset()
    if name == _WHOLE_MODULE:
        return b"", frozenset((module.name, bound) for bound in module.statements)
    if name not in module.statements:
        return b"", frozenset([(f"{module.name}.{name}", _WHOLE_MODULE), (module.name, "")] if name else [])
    source, mentioned = [], {(module.name, "")}
    for statement in module.statements[name]:
        if imported := module.imported(statement):
            source.append(str(imported[name]))
            mentioned.add(imported[name])
            continue
        first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])])
        source += module.lines[first - 1 : statement.end_lineno]
        qualified = set()
        for node in ast.walk(statement):
            if isinstance(node, ast.Attribute) and (owner := _module_named(node.value, module, packages)):
                mentioned.add((owner, node.attr))
                qualified.add(node.value)
            elif isinstance(node, ast.Name) and node.id in module.statements and node not in qualified:
                mentioned.add((module.name, node.id))
            elif isinstance(node, ast.Import | ast.ImportFrom):
                mentioned.update(module.imported(node).values())
            elif pattern := _program_pattern(node):
                source += [text for program in _programs(pattern) for text in program]
    return hashlib.sha256("\n".join(source).encode()).digest(), frozenset(mentioned)


def _module_named(node: ast.AST, module: _Module, packages: frozenset[str]) -> str | None:
    """For `figures` in `figures.draw`, the full name of that module if it is one of ours."""
    if not isinstance(node, ast.Name) or node.id not in module.statements:
        return None
    symbol = module.imported(module.statements[node.id][0]).get(node.id)
    if symbol is None or symbol[1] == _WHOLE_MODULE:
        return None
    name = ".".join(symbol)
    parent = _find_module(symbol[0], packages)
    shadowed = parent is not None and parent is not module and symbol[1] in parent.statements
    return name if not shadowed and _find_module(name, packages) else None


def _captured(function: Callable[..., Any]) -> Iterator[Any]:
    """The function and what it closes over, so that assets made by a factory differ by their arguments."""
    yield function
    for cell in getattr(function, "__closure__", None) or ():
        if cell.cell_contents is not function:
            yield from _captured(cell.cell_contents)


def code_version(*functions: Callable[..., Any]) -> str:
    packages = frozenset({PACKAGE.name, *(function.__module__.partition(".")[0] for function in functions)})
    digest, pending = hashlib.sha256(), []
    for value in (value for function in functions for value in _captured(function)):
        if not hasattr(value, "__code__"):
            digest.update(repr(value).encode() if isinstance(value, str | int | float | tuple) else b"")
        elif (module := _find_module(value.__module__, packages)) is not None:
            outermost = value.__code__.co_qualname.partition(".")[0]
            pending.append((module.name, outermost if outermost in module.statements else _WHOLE_MODULE))
    hashes: dict[Symbol, bytes] = {}
    while pending:
        if (symbol := pending.pop()) not in hashes:
            hashes[symbol], mentioned = _definition(symbol, packages)
            pending.extend(mentioned)
    digest.update(b"".join(sorted(hashes.values())))
    return digest.hexdigest()[:20]
