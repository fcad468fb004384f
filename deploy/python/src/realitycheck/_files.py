"""Files and folders, on this machine or behind a URL, as the engine takes them."""

import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import pyarrow as pa
from pyarrow import fs

from ._errors import InputError

DEEPEST = 16
"""A link may lead back to its own folder."""

LAKE_ADVICE = (
    "is a Delta, Iceberg or Hudi table or a part of one, whose files include deleted rows. Open the table with its own"
    " library, and give that instead, as in deltalake.DeltaTable(url)"
)


def is_url(path: object) -> bool:
    return isinstance(path, str) and re.match(r"[a-z][a-z0-9+]+://", path, re.IGNORECASE) is not None


def _partitions(path: str) -> list[str]:
    """The `name=value` parts of a path, which its files must keep."""
    return [name for name in PurePosixPath(path).parts if "=" in name]


def _is_in_lake(files: fs.FileSystem, path: str) -> bool:
    """Whether a folder is such a table, or a partition of one."""
    folder = PurePosixPath(path)
    while True:
        marks = files.get_file_info([str(folder / "_delta_log"), str(folder / ".hoodie")])
        metadata = fs.FileSelector(str(folder / "metadata"), allow_not_found=True)
        if any(mark.type != fs.FileType.NotFound for mark in marks) or (
            files.get_file_info(metadata.base_dir).type == fs.FileType.Directory
            and any(".metadata.json" in file.base_name for file in files.get_file_info(metadata))
        ):
            return True
        if "=" not in folder.name and folder.name != "data":
            return False
        folder = folder.parent


def _refuse_lake(files: fs.FileSystem, path: str, shown: str) -> None:
    name = PurePosixPath(path).name
    is_folder = files.get_file_info(path).type == fs.FileType.Directory
    is_part = name.endswith(".parquet") and re.search(r"^part-|[0-9a-f]{12}-?.*\.parquet", name)
    if (is_folder or is_part) and _is_in_lake(files, path if is_folder else str(PurePosixPath(path).parent)):
        raise InputError(f"{shown} {LAKE_ADVICE}")


def download(url: str, folder: Path) -> Path:
    """Copies what a URL names into `folder`, under its own name and partitions."""
    # A URL may hold a secret key.
    shown = re.sub(r"//[^/]*@|\?.*", lambda found: "//" if found[0].startswith("//") else "", url)
    try:
        files, path = fs.FileSystem.from_uri(url)
        path = path.rstrip("/")
        found = files.get_file_info(path)
        if found.type == fs.FileType.NotFound:
            raise InputError(f"{shown}: there is no such file or folder")
        _refuse_lake(files, path, shown)
        source = PurePosixPath(path)
        copy = folder.joinpath(*_partitions(str(source.parent)), source.name)
        members = [found] if found.is_file else files.get_file_info(fs.FileSelector(path, recursive=True))
        for member in (member for member in members if member.is_file):
            target = copy / PurePosixPath(member.path).relative_to(source)
            if not target.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"{shown}: `{member.path}` leads out of its folder")
            target.parent.mkdir(parents=True, exist_ok=True)
            with files.open_input_stream(member.path, compression=None) as stream, target.open("wb") as local:
                while chunk := stream.read(1 << 24):
                    local.write(chunk)
    except InputError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{shown}: {str(error).replace(url, shown)}") from None
    return copy


def _files_in(folder: Path, depth: int = 0) -> Iterator[Path]:
    """Through links too, as `realitycheck push` reads a folder."""
    if depth > DEEPEST:
        raise InputError(f"{folder}: its folders are more than {DEEPEST} deep")
    for path in sorted(folder.iterdir()):
        if not path.is_dir():
            yield path
        elif not path.name.startswith("."):
            yield from _files_in(path, depth + 1)


def packed(path: Path, scratch: Path) -> Path:
    """The file that stands for `path` in a request: an archive in `scratch`, for a folder or a part of a partition."""
    _refuse_lake(fs.LocalFileSystem(), path.resolve().as_posix(), str(path))
    prefix = PurePosixPath(*_partitions((path if path.is_dir() else path.parent).as_posix()))
    if not path.is_dir() and not prefix.parts:
        return path
    members = {file: file.relative_to(path).as_posix() for file in _files_in(path)} if path.is_dir() else {path: "file"}
    with zipfile.ZipFile(scratch / "packed.zip", "w", strict_timestamps=False) as archive:
        for file, name in members.items():
            if os.path.exists(file):
                archive.write(file, str(prefix / name))
    return scratch / "packed.zip"
