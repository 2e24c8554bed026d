"""Fails if Rust files under src/ import each other in a circle, or a layer imports a higher one.

An import is a `use` or a path in the code, and counts for the file that defines the item. So a
`mod` line and a `pub use` that only passes a name on are not imports. Unit tests may use anything.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent / "src"

# The layers that each layer may use. docs/architecture.md has the same table.
LAYERS = {
    "flow": set(),
    "model": set(),
    "formats": {"model"},
    "engine": {"flow", "model"},
    "pg": {"flow", "model"},
    "store": {"flow", "model", "engine", "pg"},
    "planner": {"flow", "model", "engine", "pg", "store"},
    "api": {"flow", "model", "formats", "engine", "pg", "store"},
}

RustPath = tuple[str, ...]

COMMENT_OR_STRING = re.compile(r"""//.*|r#"[\s\S]*?"#|"(?:\\[\s\S]|[^"\\])*"|'(?:\\.|[^'\\])'""")
TEST_MODULE = re.compile(r"^#\[cfg\(test\)\]\s*mod \w+ \{[\s\S]*?^\}", re.MULTILINE)
USE = re.compile(r"(pub(?:\(.*?\))? )?\buse ([^;]+);")
PATH_IN_CODE = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


def names_in_use(tree: str) -> Iterator[tuple[str, RustPath]]:
    """Each name that a `use` brings in, with its path: `a::{b, c as d}` gives b and d."""
    prefixes: list[RustPath] = [()]
    path: RustPath = ()
    alias = ""
    for token in [*re.findall(r"as \w+|\w+|[{},*]", tree), ","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = ()
        elif token in ",}":
            if path:
                whole = prefixes[-1] + (() if path == ("self",) else path)
                yield alias or whole[-1], whole
            path, alias = (), ""
            if token == "}":
                prefixes.pop()
        elif token.startswith("as "):
            alias = token.removeprefix("as ")
        else:
            path += (token,)


class Crate:
    def __init__(self) -> None:
        self.files: dict[RustPath, Path] = {}
        self.names: dict[RustPath, dict[str, RustPath]] = {}
        self.mentions: dict[RustPath, list[RustPath]] = {}
        for file in sorted(SOURCE.rglob("*.rs")):
            parts = file.relative_to(SOURCE).with_suffix("").parts
            if "tests" not in parts:
                self.read(parts[:-1] if parts[-1] in ("mod", "lib") else parts, file)

    def read(self, module: RustPath, file: Path) -> None:
        code = TEST_MODULE.sub("", COMMENT_OR_STRING.sub("", file.read_text()))
        self.files[module], self.names[module], self.mentions[module] = file, {}, []
        for is_public, tree in USE.findall(code):
            for name, path in names_in_use(tree):
                self.names[module][name] = path
                if not is_public:
                    self.mentions[module].append(path)
        for text in PATH_IN_CODE.findall(USE.sub("", code)):
            self.mentions[module].append(tuple(text.split("::")))

    def defining_module(self, module: RustPath, path: RustPath) -> RustPath | None:
        """The module that defines the item that `path` names in `module`.

        None for a path into another crate, and for one that names only a module.
        """
        for position, step in enumerate(path):
            imported = self.names[module].get(step)
            if step == "crate":
                module = ()
            elif step == "super":
                module = module[:-1]
            elif (*module, step) in self.files:
                module = (*module, step)
            elif imported and imported[0] != step:
                return self.defining_module(module, imported + path[position + 1 :])
            elif step != "self":
                return module if position > 0 else None
        return None

    def imports(self, module: RustPath) -> set[RustPath]:
        found = {self.defining_module(module, path) for path in self.mentions[module]}
        return {other for other in found if other is not None and other != module}

    def name(self, module: RustPath) -> str:
        return str(self.files[module].relative_to(SOURCE.parent))


def faults(crate: Crate) -> Iterator[str]:
    graph = {module: crate.imports(module) for module in crate.files}
    for module, imports in graph.items():
        for other in sorted(imports):
            if module and other and other[0] not in LAYERS[module[0]] | {module[0]}:
                yield f"{crate.name(module)} may not use {crate.name(other)}"
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            circle: list[RustPath] = error.args[1][::-1]
            yield "import circle: " + " -> ".join(map(crate.name, circle))
            graph[circle[0]].remove(circle[1])


if __name__ == "__main__":
    sys.exit("\n".join(faults(Crate())) or 0)
