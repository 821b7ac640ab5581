"""A `Dataset` whose variables also answer to their paths, for programs that ask for `result["1.0"]`.

Second copies under the paths would double every listing, table and sum over the variables. So a path is
looked up only when it is asked for. The paths are kept on the class, which xarray hands on to selections.
"""

import functools
from typing import Any, ClassVar

import xarray


class _Aliased(xarray.Dataset):
    __slots__ = ()
    _names: ClassVar[dict[str, str]]  # by path

    def _as_asked(self, *keys: Any) -> Any:
        """xarray's own methods, on a view in which any paths among the keys are the variables' names."""
        asked = [
            key for each in keys for key in (each if isinstance(each, list | tuple | set | dict) else [each])
        ]
        paths = {self._names[key]: key for key in asked if self._is_alias(key)}
        return super(_Aliased, super().rename_vars(paths) if paths else self)

    def _is_alias(self, key: Any) -> bool:
        return isinstance(key, str) and key not in self.variables and self._names.get(key) in self.variables

    def __contains__(self, key: object) -> bool:
        return self._is_alias(key) or super().__contains__(key)

    def __getitem__(self, key: Any) -> Any:
        return self._as_asked(key).__getitem__(key)

    def rename(self, name_dict: Any = None, **names: Any) -> Any:
        return self._as_asked(name_dict).rename(name_dict, **names)

    def rename_vars(self, name_dict: Any = None, **names: Any) -> Any:
        return self._as_asked(name_dict).rename_vars(name_dict, **names)

    def drop_vars(self, names: Any, **options: Any) -> Any:
        return self._as_asked(names).drop_vars(names, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a plain `Dataset`, since a class that is made on demand cannot be imported."""
        return with_aliases, (xarray.Dataset(self.data_vars, self.coords, self.attrs), self._names)


@functools.cache
def _aliased(names: tuple[tuple[str, str], ...]) -> type[xarray.Dataset]:
    return type("Dataset", (_Aliased,), {"__slots__": (), "_names": dict(names)})


def with_aliases(dataset: xarray.Dataset, names: dict[str, str]) -> xarray.Dataset:
    """A dataset in which each key of `names` also finds the variable that it names."""
    return _aliased(tuple(names.items()))(dataset.data_vars, dataset.coords, dataset.attrs)
