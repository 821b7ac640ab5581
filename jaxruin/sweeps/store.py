"""The Zarr store from which a sweep resumes. docs/sweeps.md sets out its format.

The cells are finished in order, so one attribute, `finished_cells`, says what the store holds. It is raised
only once the chunks are on the disk, and every file is replaced in one step, so a kill may come at any time.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import jax
import numpy as np

from jaxruin.core.fingerprints import digest_of
from jaxruin.core.software import arithmetic, software
from jaxruin.solvers.devices import on_accelerator
from jaxruin.sweeps import files, locks
from jaxruin.sweeps.probing import Recompute, changed_output, same_labels
from jaxruin.sweeps.program import Program
from jaxruin.sweeps.results import Results, Variable

FORMAT, FORMAT_VERSION = "jaxruin.sweep", 1

_GROUP = {"zarr_format": 2}
_OWN = ".jaxruin"  # a group for what is not a result
_SAVING_SHARE, _SAVING_SECONDS = 0.03, 0.5  # saving may take this share of the run, and this much more


class Store:
    """The copy on disk of some `Results`.

    `recompute` checks a function if its fingerprint cannot. A `trusted` store of other software skips that.
    """

    def __init__(
        self, root: Path, results: Results, program: Program, recompute: Recompute, *, trusted: bool
    ) -> None:
        self._root, self._results, self._program, self._recompute = root, results, program, recompute
        self._trusted = trusted
        self._coords = {name: Variable((dim,), values) for name, (dim, values) in results.grid.coords.items()}
        self._outputs = results.variables | {f"{_OWN}/accurate": results.accurate}
        for name in self._coords | results.variables:
            if not name or name.startswith(".") or set(name) & set("/\\\0"):
                raise ValueError(
                    f"{name!r} cannot name a folder in the store. Drop any slash or leading dot."
                )
        self._identity: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "axes": list(results.grid.sizes),
            "labels": list(self._coords),
            "outputs": list(results.variables),
            "precision": jax.dtypes.canonicalize_dtype(float).name,
            "function": program.function.digest,
            "software": digest_of([software(), arithmetic(), on_accelerator()]),
        }
        self._metadata = self._describe()
        self._saved, self._due = 0, time.monotonic() - _SAVING_SECONDS / _SAVING_SHARE

    @contextmanager
    def resumed(self) -> Iterator[None]:
        """Load the finished cells, and on leaving, for whatever reason, save those finished since."""
        with ExitStack() as stack:
            before = self._attributes()
            self._load(before)
            if self._saved < self._results.grid.cells:  # a whole store is only read, and may be read-only
                self._root.mkdir(parents=True, exist_ok=True)
                group = stack.enter_context((self._root / ".zgroup").open("ab", buffering=0))
                stack.enter_context(locks.locked(self._root, group))
                if (now := self._attributes()) != before:
                    self._load(now)
                if not self._saved:
                    self._create(group)
                stack.callback(self._save)
            yield

    def keep_up(self) -> None:
        """Save the finished cells, unless saving has had more than its share of the time."""
        if (began := time.monotonic()) >= self._due:
            self._save()
            self._due += (time.monotonic() - began) / _SAVING_SHARE

    def _describe(self) -> dict[str, Any]:
        metadata: dict[str, Any] = {".zgroup": _GROUP, f"{_OWN}/.zgroup": _GROUP}
        for name, (dims, values) in (self._coords | self._outputs).items():
            metadata[f"{name}/.zarray"] = files.describe(values)
            metadata[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": list(dims)}
        for path, name in self._results.names.items():
            metadata[f"{path}/.zattrs"]["long_name"] = name
        if columns := [name for name in self._coords if name not in self._results.grid.sizes]:
            for name in self._results.variables:
                metadata[f"{name}/.zattrs"]["coordinates"] = " ".join(columns)
        return metadata

    def _attributes(self) -> dict[str, Any]:
        """The store's attributes: none where a store is yet to be made, and an error for anything else."""
        if not self._root.exists():
            return {}
        if self._root.is_dir():
            names = {name for name in os.listdir(self._root) if not name.startswith(locks.CLAIM)}
            if not names or (names <= {".zgroup", files.SCRATCH} and self._under_construction()):
                return {}
            with suppress(FileNotFoundError, IsADirectoryError, ValueError):
                attributes = json.loads((self._root / ".zattrs").read_bytes())
                if isinstance(attributes, dict) and attributes.get("format") == FORMAT:
                    return attributes
        self._refuse("exists and is not the store of a sweep")

    def _under_construction(self) -> bool:
        """`.zgroup` is made first and filled last."""
        group = self._root / ".zgroup"
        return group.is_file() and not group.stat().st_size

    def _load(self, attributes: dict[str, Any]) -> None:
        self._saved = self._results.finished = 0
        if not attributes:
            return
        self._compare(attributes)
        finished, results = attributes["finished_cells"], self._results
        if self._under_construction():
            return
        moved = attributes["software"] != self._identity["software"]
        try:
            stored = {key: json.loads((self._root / key).read_bytes()) for key in self._metadata}
        except (FileNotFoundError, ValueError) as error:
            self._refuse(f"is damaged ({error})")
        for name, (_, values) in self._coords.items():
            layout = stored[f"{name}/.zarray"]
            labels = np.empty(layout["shape"], layout["dtype"])
            if files.read(self._root, name, layout, labels, labels.size) < labels.size:
                self._refuse(f"is damaged (the labels of {name} are missing)")
            if not same_labels(labels, values, to_rounding=moved):
                self._differs(f"its axis {name} has other values")
        for name, (_, values) in self._outputs.items():
            layout, each = stored[f"{name}/.zarray"], values.size // results.grid.cells
            if (layout["shape"], layout["dtype"]) != (list(values.shape), values.dtype.str):
                self._differs(f"its function gave {name} another shape or type")
            if each:
                finished = files.read(self._root, name, layout, values, finished * each) // each
        if not finished:
            return
        opaque = any(part.operation != "debug_callback" for part in self._program.function.opaque)
        if (opaque or attributes["function"] != self._identity["function"]) and not (moved and self._trusted):
            self._expect_same_values(finished, moved)
        self._identity = {key: attributes[key] for key in self._identity}
        self._metadata, self._saved, results.finished = stored, finished, finished

    def _expect_same_values(self, finished: int, moved: bool) -> None:
        if not (change := changed_output(self._results, finished, self._recompute)):
            return
        if not moved:
            self._differs(change)
        self._refuse(
            f"was written by other software, and may belong to a different sweep: {change}",
            "An upgrade that corrects a result, or draws other random numbers, has that effect too. If the "
            f"function is the same, run(trust_store=True) keeps the {finished:,} finished cells as they are "
            "and computes any others. To compute them all afresh, give another path",
        )

    def _compare(self, attributes: dict[str, Any]) -> None:
        if attributes.get("format_version") != FORMAT_VERSION:
            self._refuse(f"has format version {attributes.get('format_version')}", "Upgrade jaxruin")
        if missing := {*self._identity, "finished_cells"} - set(attributes):
            self._refuse(f"is damaged (it lacks the attribute {min(missing)})")
        for key in ("precision", "axes", "labels", "outputs"):
            if attributes[key] != self._identity[key]:
                self._differs(f"{key} {attributes[key]}, not {self._identity[key]}")
        same = {key: attributes[key] == self._identity[key] for key in ("software", "function")}
        if same["software"] and not same["function"]:
            self._differs("the function, or a constant that it uses, has changed")

    def _differs(self, how: str) -> NoReturn:
        self._refuse(
            f"belongs to a different sweep: {how}",
            "Give this sweep another path, or read it with xarray.open_zarr",
        )

    def _refuse(self, reason: str, cure: str = "Give another path") -> NoReturn:
        raise ValueError(f"{self._root} {reason}. It was left untouched. {cure}.")

    def _create(self, group: BinaryIO) -> None:
        """Write everything but the results. `.zattrs` comes first, to mark the folder as a store."""
        with self._writing():
            files.replace(self._root, ".zattrs", self._progress())
            for key, content in self._metadata.items():
                if key != ".zgroup":
                    files.replace(self._root, key, content)
            if merged := {*self._coords, *self._results.variables} - set(os.listdir(self._root)):
                raise ValueError(f"This disk cannot tell {min(merged)!r} from a name like it. Rename it.")
            for name, (_, values) in self._coords.items():
                files.write(self._root, name, self._metadata[f"{name}/.zarray"], values, 0, values.size)
            self._announce()
            group.truncate(0)
            group.write(json.dumps(_GROUP).encode())
            os.fsync(group.fileno())

    def _save(self) -> None:
        start, stop = self._saved, self._results.finished
        if stop > start:
            with self._writing():
                for name, (_, values) in self._outputs.items():
                    layout, each = self._metadata[f"{name}/.zarray"], values.size // self._results.grid.cells
                    files.write(self._root, name, layout, values, start * each, stop * each)
                self._announce()
            self._saved = stop

    def _progress(self) -> dict[str, Any]:
        return self._identity | self._results.summary() | {"finished_cells": self._results.finished}

    def _announce(self) -> None:
        attributes = self._progress()
        public = {key: content for key, content in self._metadata.items() if not key.startswith(_OWN)}
        consolidated = {"zarr_consolidated_format": 1, "metadata": public | {".zattrs": attributes}}
        files.replace(self._root, ".zmetadata", consolidated)
        files.replace(self._root, ".zattrs", attributes)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"Could not write to {self._root}: {error.strerror or error}. It keeps the first "
                f"{self._saved:,} cells. Once that is put right, run the sweep again to finish the rest.",
            ) from error
