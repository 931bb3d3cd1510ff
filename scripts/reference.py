"""Write docs/reference/ from the public headers and the Python package.

python scripts/reference.py [--check]

With --check it writes nothing, and fails if the pages are out of date. It reads the source as text,
so it needs no build, and relies on clang-format's layout of the headers.
"""

import ast
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "python" / "batchprox"
HEADERS = [
    "prox.hpp",
    "denoise.hpp",
    "disperse.hpp",
    "backend.hpp",
    "view.hpp",
    "types.hpp",
    "device.hpp",
    "collectives.cuh",
    "rules.hpp",
    "threshold.hpp",
]
MODULES = ["__init__", "torch", "jax", "pyproximal"]
NOTICE = "`scripts/reference.py` writes this page from the source."


# C++


@dataclass
class Declaration:
    comment: list[str]  # The lines of its /// comment.
    lines: list[str]


def code_of(line: str) -> str:
    return re.sub(r"\s*//.*", "", line)


def declarations(lines: list[str]) -> Iterator[Declaration]:
    """Split the inside of a namespace or a class, leaving out what is private or in `detail`."""
    current, depth, hidden = Declaration([], []), 0, False
    # A macro's continued lines are no declarations.
    for line in re.sub(r"\\\n", "", "\n".join(lines)).splitlines():
        text, code = line.strip(), code_of(line).strip()
        if not current.lines:
            if text.startswith("///"):
                current.comment.append(text.removeprefix("///").strip())
            hidden |= text.startswith("// What follows") and "may change" in text
            if code in ("public:", "protected:", "private:"):
                hidden = code != "public:"
                continue
            if not code or code.startswith("#"):
                continue
        current.lines.append(line)
        depth += code.count("{") + code.count("(") - code.count("}") - code.count(")")
        if depth == 0 and code.endswith((";", "}")):
            if not hidden and not re.match(r"namespace \S*detail", current.lines[0]):
                yield current
            current = Declaration([], [])


def body_start(lines: list[str], pattern: str) -> int | None:
    """The line whose brace opens the body of a class or a namespace, if this is one."""
    for number, line in enumerate(lines):
        if code_of(line).endswith("{"):
            head = " ".join(lines[: number + 1])
            return number if re.search(rf"(^|>)\s*{pattern} [^(]*\{{", head) else None
    return None


def without_body(lines: list[str]) -> list[str]:
    """A function as its declaration. Anything else stays as it is."""
    text = "\n".join(lines)
    text = re.sub(r"\[\[nodiscard\]\]\s+|__forceinline__\s+|\s*// NOLINT.*", "", text)
    if code_of(lines[-1]).endswith("}"):
        depth = 0
        for at, character in enumerate(text):
            depth += (character == "(") - (character == ")")
            if depth == 0 and re.match(r"\s+(\{|: )", text[at:]):
                text = text[:at] + ";"
                break
    # Dropping words would leave the continued lines of a signature out of line.
    text = re.sub(r"([,(])\n\s+(?=\S)", lambda match: match[1] + " " * (match[1] == ","), text)
    return [wrapped for line in text.splitlines() for wrapped in wrap_signature(line)]


def wrap_signature(line: str, width: int = 100) -> list[str]:
    indent = " " * (len(line) - len(line.lstrip()) + 4)
    lines = []
    while len(line) > width and "//" not in line and (cut := line.rfind(", ", 0, width)) > 0:
        lines.append(line[: cut + 1])
        line = indent + line[cut + 2 :]
    return [*lines, line]


def public_form(declaration: Declaration) -> list[str]:
    lines = declaration.lines
    if any(line.lstrip().startswith("enum ") for line in lines[:1]):
        return lines
    start = body_start(lines, "(struct|class)")
    if start is None:
        return without_body(lines)
    members: list[str] = []
    for member in declarations(lines[start + 1 : -1]):
        indent = re.sub(r"\S.*", "", member.lines[0])
        members += [f"{indent}/// {line}".rstrip() for line in member.comment]
        members += public_form(member)
    is_class = re.search(r"^\s*class ", "\n".join(lines[: start + 1]), re.M)
    return [*lines[: start + 1], *[" public:"] * bool(is_class), *members, lines[-1]]


def cpp_entries(lines: list[str]) -> Iterator[str]:
    """Each commented declaration, with the uncommented ones that follow it."""
    groups: list[tuple[list[str], list[str]]] = []
    for declaration in declarations(lines):
        start = body_start(declaration.lines, "namespace")
        if start is not None:
            yield f"In `{declaration.lines[0].removesuffix(' {')}`:"
            yield from cpp_entries(declaration.lines[start + 1 : -1])
        elif declaration.comment or not groups:
            groups.append((declaration.comment, public_form(declaration)))
        else:
            groups[-1][1].extend(public_form(declaration))
    for comment, code in groups:
        yield "\n".join(["```cpp", *(f"/// {line}".rstrip() for line in comment), *code, "```"])


def cpp_page() -> str:
    parts = [
        "# C++ reference",
        f"{NOTICE} Everything is in the namespace `batchprox`. What is in `detail` may change. "
        "`<batchprox/batchprox.hpp>` includes the whole host API.",
        " · ".join(f"[{name}](#{name.replace('.', '')})" for name in HEADERS),
    ]
    for name in HEADERS:
        lines = (ROOT / "include" / "batchprox" / name).read_text().splitlines()
        summary = "\n".join(line[3:] for line in takewhile(lambda s: s.startswith("//"), lines))
        # Markdown needs four spaces before a formula or an example.
        parts += [f"## {name}", re.sub(r"^  ", "    ", summary, flags=re.M)]
        for declaration in declarations(lines):
            if declaration.lines[0].startswith("namespace batchprox"):
                parts += cpp_entries(declaration.lines[1:-1])
    return "\n\n".join(parts).replace("```\n\n```cpp\n", "\n") + "\n"


# Python

Definition = ast.FunctionDef | ast.ClassDef


def parsed(module: str) -> ast.Module:
    source = PACKAGE / f"{module}.py"
    return ast.parse((source if source.exists() else source.with_suffix(".pyi")).read_text())


def definition_of(module: str, name: str) -> tuple[str, Definition]:
    """Follow imports to where a name is defined. Of overloads, the last is the implementation."""
    for node in reversed(parsed(module).body):
        if isinstance(node, Definition) and node.name == name:
            return module, node
        if isinstance(node, ast.ImportFrom) and node.level == 1 and node.module:
            for alias in node.names:
                if (alias.asname or alias.name) == name:
                    return definition_of(node.module, alias.name)
        # A wrapper, as `name = wrap(module.name)`, stands for what it wraps.
        if wrapped := re.fullmatch(rf"{name} = \w+\((\w+)\.{name}\)", ast.unparse(node)):
            return definition_of(wrapped[1], name)
    raise LookupError(f"batchprox.{module} does not define {name}")


def public_names(module: str) -> list[str]:
    body = parsed(module).body
    for node in body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
            if isinstance(node.value, ast.Attribute):  # It is another module's list.
                return public_names(ast.unparse(node.value.value))
            return list(ast.literal_eval(node.value))
    return [n.name for n in body if isinstance(n, Definition) and not n.name.startswith("_")]


def prose(node: Definition | ast.Module) -> list[str]:
    """A docstring as Markdown: examples become code, and indented lists keep their layout."""
    parts = []
    for paragraph in filter(None, (ast.get_docstring(node) or "").split("\n\n")):
        if paragraph.lstrip().startswith(">>>"):
            parts.append(f"```python\n{paragraph}\n```")
        elif re.search(r"^(\s|---)", paragraph, re.M):
            parts.append(f"```text\n{paragraph}\n```")
        else:
            parts.append(paragraph)
    return parts


def signature(node: ast.FunctionDef) -> list[str]:
    if any(ast.unparse(decorator).endswith("property") for decorator in node.decorator_list):
        return [f"{node.name}: {ast.unparse(node.returns) if node.returns else 'Any'}"]
    returns = f" -> {ast.unparse(node.returns)}" if node.returns else ""
    arguments = ast.unparse(node.args).replace("=", " = ")
    return wrap_signature(f"def {node.name}({arguments}){returns}")


def class_outline(module: str, node: ast.ClassDef) -> list[str]:
    source = (PACKAGE / f"{module}.py").read_text().splitlines()
    bases = ", ".join(name for name in map(ast.unparse, node.bases) if not name.startswith("_"))
    lines = [f"class {node.name}({bases})" if bases else f"class {node.name}"]
    for before, member in zip([None, *node.body], node.body, strict=False):
        if isinstance(member, ast.FunctionDef):
            if not member.name.startswith("_") or member.name in ("__init__", "__call__"):
                lines += [f"    {line}" for line in signature(member)]
                summary = (ast.get_docstring(member) or "").split("\n\n")[0]
                lines += [f"        # {line}" for line in summary.splitlines()]
        elif isinstance(member, ast.Assign | ast.AnnAssign | ast.Expr) and (
            before is not None or not isinstance(member, ast.Expr)
        ):
            # A field, with its comment or the docstring after it.
            text = source[member.lineno - 1 : member.end_lineno]
            if not text[0].lstrip().startswith("_") and "repr=False" not in text[0]:
                lines += text
    return lines


def python_page() -> str:
    parts = ["# Python reference", f"{NOTICE} A name that begins with an underscore may change."]
    described: set[tuple[str, str]] = set()
    for module in MODULES:
        parts += [f"## batchprox.{module}".removesuffix(".__init__"), *prose(parsed(module))]
        repeated = []
        for name in sorted(public_names(module), key=lambda name: (name[0].isupper(), name)):
            home, node = definition_of(module, name)
            if (home, node.name) in described:
                repeated.append(f"`{name}`")
                continue
            described.add((home, node.name))
            code = (
                signature(node) if isinstance(node, ast.FunctionDef) else class_outline(home, node)
            )
            parts += [f"### {name}", "\n".join(["```python", *code, "```"]), *prose(node)]
        if repeated:
            parts += ["### As above", f"This module also has {', '.join(repeated)}."]
    return "\n\n".join(parts) + "\n"


def main() -> int:
    folder = ROOT / "docs" / "reference"
    pages = {folder / "cpp.md": cpp_page(), folder / "python.md": python_page()}
    stale = [path for path, text in pages.items() if not path.exists() or path.read_text() != text]
    if "--check" in sys.argv:
        for path in stale:
            print(f"{path.relative_to(ROOT)} is out of date; run python scripts/reference.py")
        return 1 if stale else 0
    folder.mkdir(exist_ok=True)
    for path in stale:
        path.write_text(pages[path])
    return 0


if __name__ == "__main__":
    sys.exit(main())
