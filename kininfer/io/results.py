"""Write result folders: whole or not at all, never over results unasked, never over other files."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from kininfer.arrays import Array
from kininfer.errors import InputError, name_some
from kininfer.io.provenance import sha256
from kininfer.io.staging import recover, replace_files

FORMAT_VERSION = 1
SUMMARY = "summary.json"
# Each file also carries its checksum as this extended attribute, where the file system has them:
# a workflow manager may delete the summary before it runs a step again.
_STAMP = "user.kininfer.sha256"

# A table (.tsv, or .csv by its name), text, bytes, or a function that writes to the given path.
Content = pd.DataFrame | str | bytes | Callable[[Path], None]

# Spreadsheets run a cell that starts like this. Leading apostrophes count in, so that removing
# one on reading always gives the original back.
FORMULA = re.compile(r"'*[=+\-@]")
_STUDY_FILES = ("genotypes.", "samples.csv", "truth.", "true_")
_NEEDS_CARE = re.compile(r"""["\t\r\n,=+\-@]""")


@runtime_checkable
class Storable(Protocol):
    """A result that can be written as a folder."""

    def files(self) -> Mapping[str, Content]: ...

    def summary(self) -> Mapping[str, Any]: ...


def check_output(
    folder: str | os.PathLike[str],
    *,
    force: bool,
    writes: Iterable[str] = (),
    inputs: Iterable[Path] = (),
) -> None:
    """Refuse, before any work is done, a folder that cannot take new results.

    `writes` are names that the work is sure to write, and `inputs` the files that it reads.
    """
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, not a folder. Name another folder with `output=`.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Name another folder with `output=`.")
    recover(folder)
    names = [SUMMARY, *writes]
    _Earlier(folder, inputs).allow(names, asked=names if force else ())


def write_results(
    folder: str | os.PathLike[str],
    files: Mapping[str, Content],
    summary: Mapping[str, Any],
    *,
    force: bool = False,
    extend: bool = False,
    rewrites: Collection[str] = (),
    outdated: Collection[str] = (),
) -> None:
    """Write `files` and `summary.json`, which gains `format_version`, `files` and `checksums`.

    With `force`, the files of an earlier run are all replaced, so that none is left stale; files
    that kininfer did not write, that were changed since, or that this run read, stay. With
    `extend`, all but the `outdated` are kept, and `summary` replaces the earlier one: this is for
    a stage that adds to the folder that it read. `rewrites` names files whose content the new ones
    carry on, so that they need no `force`.
    """
    folder, names = Path(folder), [*files, SUMMARY]
    check_output(folder, force=force or extend)
    inputs = [Path(each["path"]) for each in summary.get("provenance", {}).get("inputs", [])]

    def write(staging: Path) -> list[str]:
        for name, content in files.items():
            _write(staging / name, content)
        earlier = _Earlier(folder, inputs)
        earlier.allow(names, asked=names if force else [*rewrites, *[SUMMARY] * extend])
        kept = earlier.names - set(outdated) if extend else earlier.still_needed()
        checksums = {name: earlier.checksums.get(name) or sha256(folder / name) for name in kept}
        checksums |= {name: _stamp(staging / name) for name in files}
        listed = {"format_version": FORMAT_VERSION, **summary, "files": sorted(checksums)}
        listed["checksums"] = dict(sorted(checksums.items()))
        _write(staging / SUMMARY, json.dumps(plain(listed), indent=2, ensure_ascii=False) + "\n")
        return [*filter(earlier.is_ours, earlier.names - checksums.keys()), *names]

    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        replace_files(folder, write)
    finally:
        if created and not any(folder.iterdir()):
            folder.rmdir()


def read_summary(folder: str | os.PathLike[str]) -> dict[str, Any]:
    """The `summary.json` of a result folder."""
    recover(Path(folder))
    return _summary(Path(folder))


def _summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    remedy = "Name a folder that a kininfer command wrote with `output=`."
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. {remedy}") from error
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). {remedy}") from error
    if not isinstance(summary, dict) or not isinstance(summary.get("format_version"), int):
        raise InputError(f"{path} has no format_version. {remedy}")
    if summary["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} was written by a later kininfer. Upgrade kininfer to open it.")
    return summary


def plain(value: Any) -> Any:
    """`value` in JSON's own types; numbers that are not finite become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def table_text(table: pd.DataFrame, separator: str = "\t") -> str:
    """A table as result files hold it."""
    header = _text_cells([str(name) for name in table.columns], separator)
    joined: list[tuple[Array, list[str]]] = []
    for name, column in table.items():
        codes, cells = _cells(column, str(name), separator)
        # Neighbours with few values become one column, which leaves fewer cells to join.
        if joined and 8 * len(joined[-1][1]) * len(cells) < len(table):
            left_codes, left = joined.pop()
            codes = left_codes * len(cells) + codes
            cells = [first + separator + second for first in left for second in cells]
        joined.append((codes, cells))
    columns = [np.array(cells, object)[codes].tolist() for codes, cells in joined]
    return "\n".join([separator.join(header), *map(separator.join, zip(*columns, strict=True)), ""])


def _cells(column: "pd.Series[Any]", name: str, separator: str) -> tuple[Array, list[str]]:
    """Each row's place among the distinct values, and their texts, of which the first is empty."""
    texts = isinstance(column.dtype, pd.StringDtype)  # these factorize faster as plain objects
    codes, distinct = pd.factorize(np.asarray(column) if texts else column)
    values = pd.Index(distinct).infer_objects()
    if pd.api.types.infer_dtype(values) == "boolean":
        cells = ["true" if flag else "false" for flag in values.tolist()]
    elif pd.api.types.is_float_dtype(values):
        pattern = "%.8f " if name.startswith("llr") else "%.10g "
        cells = (pattern * len(values) % tuple(values.tolist())).split()
    elif pd.api.types.is_numeric_dtype(values):
        cells = list(map(str, values.tolist()))
    else:
        cells = _text_cells(values.tolist(), separator)
    return codes + 1, ["", *cells]


def _text_cells(values: list[Any], separator: str) -> list[str]:
    cells = list(map(str, values))
    if not _NEEDS_CARE.search("".join(cells)):
        return cells
    for row, (value, cell) in enumerate(zip(values, cells, strict=True)):
        if isinstance(value, str) and FORMULA.match(cell):
            cell = "'" + cell
        if separator in cell or '"' in cell or "\n" in cell or "\r" in cell:
            cell = '"' + cell.replace('"', '""') + '"'
        cells[row] = cell
    return cells


def _write(path: Path, content: Content) -> None:
    if isinstance(content, pd.DataFrame):
        content = table_text(content, "," if path.suffix == ".csv" else "\t")
    if isinstance(content, str):
        content = content.encode("utf-8", "backslashreplace")
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        content(path)


def _stamp(path: Path) -> str | None:
    checksum = sha256(path)
    with suppress(OSError, AttributeError):
        os.setxattr(path, _STAMP, str(checksum).encode())
    return checksum


class _Earlier:
    """What earlier runs wrote to a folder, and so what a new one may replace.

    Attributes:
        names: those of their files that are still there, less the summary.
        checksums: by name. The first release recorded none.
    """

    def __init__(self, folder: Path, inputs: Iterable[Path]) -> None:
        self._folder, self._inputs = folder, [path for path in inputs if path.exists()]
        try:
            self._summary = _summary(folder)
        except InputError:
            self._summary = {}
        listed, checksums = map(self._summary.get, ("files", "checksums"))
        known = listed if isinstance(listed, list) else []
        self.names = {p.name for p in folder.glob("*") if p.name in known and p.is_file()}
        self.checksums = checksums if isinstance(checksums, dict) else {}

    def is_ours(self, name: str) -> bool:
        path = self._folder / name
        if name == SUMMARY:
            return "files" in self._summary
        if name in self.names:
            return name not in self.checksums or self.checksums[name] == sha256(path)
        with suppress(OSError, AttributeError):
            return os.getxattr(path, _STAMP).decode() == sha256(path)
        return False

    def is_input(self, name: str) -> bool:
        path = self._folder / name
        return path.exists() and any(map(path.samefile, self._inputs))

    def still_needed(self) -> set[str]:
        """The files that this run read, with the truth that belongs to simulated ones."""
        read = set(filter(self.is_input, self.names))
        study = {name for name in self.names if name.startswith(_STUDY_FILES)}
        return read | study if read & study else read

    def allow(self, names: Iterable[str], asked: Collection[str]) -> None:
        """Refuse to write `names` unless each is free, or is ours and `asked` to be replaced."""
        taken = [name for name in names if os.path.lexists(self._folder / name)]
        for name in taken:
            if self.is_input(name):
                what = "is an input of this run"
            elif self.is_ours(name):
                continue
            elif name in self.names:
                what = "has been changed since kininfer wrote it"
            elif (self._folder / name).is_dir():
                what = "is a folder"
            else:
                what = "is not on record as a file that kininfer wrote"
            raise InputError(
                f"{self._folder / name} {what}, and a result of the same name would replace it. "
                "Name another folder with `output=`, or move it."
            )
        if unasked := [name for name in taken if name not in asked]:
            raise InputError(
                f"{self._folder} already holds {name_some(unasked)}. Name another folder with "
                "`output=`, or replace the earlier results with `force=True`."
            )
