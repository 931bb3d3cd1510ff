"""What 0.1.0 promised to Python programs, read from its own commit."""

import ast
import doctest
import importlib
import inspect
import subprocess
import typing
from pathlib import Path

import pytest

RELEASE = "fb1513c"


def released(path):
    command = ["git", "show", f"{RELEASE}:{path}"]
    result = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)
    if result.returncode != 0:
        pytest.skip("this copy of the source has no history")
    return result.stdout


# The file that defined them, and the module that users import them from.
MODULES = {
    **dict.fromkeys(["_denoise", "_disperse", "_general", "_operators", "_status"], "batchprox"),
    "torch": "batchprox.torch",
    "pyproximal": "batchprox.pyproximal",
}


def names_in(node):
    return [argument.arg for argument in node]


def check_signature(definition, function):
    now = inspect.signature(function).parameters
    positional = [name for name, p in now.items() if p.kind == p.POSITIONAL_OR_KEYWORD]
    before = [name for name in names_in(definition.args.args) if name != "self"]
    assert positional[: len(before)] == before, definition.name
    keywords, required = set(now), set()
    for name, parameter in now.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            # The annotation is Unpack[a TypedDict].
            for options in typing.get_args(parameter.annotation):
                keywords |= set(options.__annotations__)
        elif parameter.kind != parameter.VAR_POSITIONAL and parameter.default is parameter.empty:
            required.add(name)
    assert set(names_in(definition.args.kwonlyargs)) <= keywords, definition.name
    keyword_only = zip(definition.args.kwonlyargs, definition.args.kw_defaults, strict=True)
    required_before = {argument.arg for argument, default in keyword_only if default is None}
    assert required <= {*before, *required_before}, definition.name


@pytest.mark.parametrize("file", MODULES)
def test_every_name_keeps_its_arguments_and_fields(file):
    module = pytest.importorskip(MODULES[file])
    exported = released(f"python/batchprox/{'__init__' if file.startswith('_') else file}.py")
    exported = exported.partition("__all__")[2].partition("]")[0]
    checked = 0
    for node in ast.parse(released(f"python/batchprox/{file}.py")).body:
        name = getattr(node, "name", "_")
        if f'"{name}"' not in exported:
            continue
        checked += 1
        now = getattr(module, name)
        if isinstance(node, ast.FunctionDef):
            check_signature(node, now)
            continue
        fields = [item.target.id for item in node.body if isinstance(item, ast.AnnAssign)]
        present = {*dir(now), *getattr(now, "__dataclass_fields__", ())}
        assert set(fields) <= present, name
    assert checked > 0


@pytest.mark.parametrize(
    "path", ["docs/python.md", *(f"python/batchprox/{m}.py" for m in MODULES if m != "_status")]
)
def test_the_calls_in_its_manual_and_docstrings_print_the_same(path):
    for library in ("torch", "dask", "pyproximal", "pandas"):
        pytest.importorskip(library)
    text = released(path)
    names = {"np": importlib.import_module("numpy")}
    if path.endswith(".py"):
        nodes = ast.walk(ast.parse(text))
        documented = (
            n for n in nodes if isinstance(n, ast.Module | ast.ClassDef | ast.FunctionDef)
        )
        text = "\n\n".join(filter(None, map(ast.get_docstring, documented)))
        names |= vars(importlib.import_module(MODULES[Path(path).stem]))
    test = doctest.DocTestParser().get_doctest(text, names, path, path, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert (failed, tried > 0) == (0, True)


@pytest.mark.parametrize("example", ["group_lasso", "learned_step"])
def test_its_examples_check_their_own_answers(example):
    pytest.importorskip("torch")
    exec(released(f"examples/{example}.py"), {"__name__": "__main__"})
