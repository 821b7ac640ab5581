"""A `Dataset` whose variables also answer to their paths, for programs that ask for `result["1.0"]`.

Second copies under the paths would double every listing, table and sum over the variables. So a path is
looked up only when it is asked for. The paths are kept on the class, which xarray hands on to selections.
Its table does the same for its columns.
"""

import functools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar

import pandas
import xarray


def _listed(keys: Any) -> list[Any]:
    return list(keys) if isinstance(keys, list | tuple | set | dict) else [keys]


class _Table(pandas.DataFrame):
    _metadata: ClassVar[list[str]] = ["_names"]  # which pandas hands on to selections
    _names: Mapping[str, str] = MappingProxyType({})  # by path

    @property
    def _constructor(self) -> type["_Table"]:
        return _Table

    def _as_asked(self, keys: Any) -> Any:
        """pandas's own methods, on a view in which any paths among the keys are the columns' names."""
        absent = [key for key in _listed(keys) if isinstance(key, str) and key not in self.columns]
        paths = {self._names[key]: key for key in absent if key in self._names}
        return super(_Table, super().rename(columns=paths) if paths else self)

    def __getitem__(self, key: Any) -> Any:
        return self._as_asked(key).__getitem__(key)

    def rename(self, mapper: Any = None, **options: Any) -> Any:
        """pandas passes over a label that it does not find, so a path would be ignored in silence."""
        given = {"mapper": mapper, **options}
        for place in ("columns", "mapper") if options.get("axis") in (1, "columns") else ("columns",):
            if isinstance(new := given.get(place), Mapping):
                given[place] = {old if old in self else self._names.get(old, old): new[old] for old in new}
        return super().rename(**given)


def _keeping_paths(method: Callable[..., xarray.Dataset]) -> Any:
    """For the methods in which xarray makes a plain `Dataset`."""

    @functools.wraps(method)
    def kept(self: "_Aliased", *arguments: Any, **options: Any) -> xarray.Dataset:
        return with_aliases(method(self, *arguments, **options), self._names)

    return kept


class _Aliased(xarray.Dataset):
    __slots__ = ()
    _names: ClassVar[dict[str, str]]  # by path

    where = _keeping_paths(xarray.Dataset.where)
    fillna = _keeping_paths(xarray.Dataset.fillna)
    clip = _keeping_paths(xarray.Dataset.clip)
    astype = _keeping_paths(xarray.Dataset.astype)
    isnull = _keeping_paths(xarray.Dataset.isnull)
    notnull = _keeping_paths(xarray.Dataset.notnull)

    def _as_asked(self, keys: Any) -> Any:
        """xarray's own methods, on a view in which any paths among the keys are the variables' names."""
        paths = {self._names[key]: key for key in _listed(keys) if self._is_alias(key)}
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

    def to_dataframe(self, dim_order: Any = None) -> pandas.DataFrame:
        table = _Table(super().to_dataframe(dim_order))
        table._names = self._names
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a plain `Dataset`, since a class that is made on demand cannot be imported."""
        return with_aliases, (xarray.Dataset(self.data_vars, self.coords, self.attrs), self._names)


@functools.cache
def _aliased(names: tuple[tuple[str, str], ...]) -> type[xarray.Dataset]:
    return type("Dataset", (_Aliased,), {"__slots__": (), "_names": dict(names)})


def with_aliases(dataset: xarray.Dataset, names: dict[str, str]) -> xarray.Dataset:
    """A dataset in which each key of `names` also finds the variable that it names."""
    return _aliased(tuple(names.items()))(dataset.data_vars, dataset.coords, dataset.attrs)
