import importlib
from pathlib import Path


def export(namespace: dict, table: dict[str, str]) -> None:
    root = Path(__file__).parent
    where = {}
    for module, names in table.items():
        path = root / module.replace(".", "/")
        for file in (path.with_suffix(".py"), path / "__init__.py"):
            if file.exists():
                where |= {
                    name: module for name in names.split() if name in file.read_text() or name == path.name
                }

    def __getattr__(name: str) -> object:
        if name not in where:
            raise AttributeError(name)
        try:
            module = importlib.import_module(f"jaxruin.{where[name]}")
        except ImportError as error:
            print(f"{name} is not importable yet: {error}")
            return None
        return getattr(module, name, module)

    namespace |= {"__all__": list(where), "__getattr__": __getattr__}
