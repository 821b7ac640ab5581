"""The public names and signatures are pinned. Run this file to rewrite the pins after an addition."""

import ast
import inspect
from pathlib import Path

import jaxruin as jxr

PINS = Path(__file__).with_name("interface.txt")
PACKAGE = Path(jxr.__file__).parent
FLOORS = [
    "solvers",
    "core",
    "laws",
    "models",
    "methods",
    "questions",
    "decisions sweeps data",
    "reports",
    "cli __main__",
]


def signature(name, function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return f"{name}{inspect.Signature(parameters)}"


def interface(module=jxr, prefix=""):
    for name in sorted(module.__all__):
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from interface(item, f"{name}.")
        elif inspect.isclass(item) and issubclass(item, Warning):
            yield prefix + name
        else:
            yield signature(
                prefix + name,
                item.__init__ if inspect.isclass(item) and not issubclass(item, tuple) else item,
            )
        if inspect.isclass(item):
            for member, method in inspect.getmembers(item, inspect.isroutine):
                owner = next(base for base in item.__mro__ if member in vars(base))
                inherited = owner is not item and owner is jxr.Law
                if not member.startswith("_") and owner.__module__.startswith("jaxruin") and not inherited:
                    yield signature(f"{prefix}{name}.{member}", method)


def test_the_interface_is_as_pinned():
    assert list(interface()) == PINS.read_text(encoding="utf-8").splitlines()


def test_every_public_name_is_in_the_reference():
    page = (PINS.parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in jxr.__all__ if f".{name}\n" not in page] == []


def test_imports_run_one_way():
    level = {name: at for at, floor in enumerate(FLOORS) for name in floor.split()}
    upward = []
    for name in level:
        for file in [*(PACKAGE / name).rglob("*.py"), *PACKAGE.glob(f"{name}.py")]:
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    paths = [(start + alias.name).split(".") for alias in node.names]
                    used = [path[1] for path in paths if path[0] == "jaxruin" and path[1] != "__version__"]
                    upward += [(file.name, other) for other in used if level[other] > level[name]]
    assert upward == []
    assert {path.stem for path in PACKAGE.iterdir()} - {"__init__", "__pycache__", "py"} == set(level)


if __name__ == "__main__":
    PINS.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
