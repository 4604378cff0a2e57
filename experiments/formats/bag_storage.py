"""Finds and opens the storage files of a ROS bag. Each is recognised by its content, since metadata is often wrong."""

import contextlib
import importlib
import io
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from sim.errors import InputError, listed, warn
from sim.text_files import read_text, yaml_documents

METADATA = "metadata.yaml"
ROS1_SUFFIX = ".bag"
_SIGNATURES = {b"#ROSBAG": ROS1_SUFFIX, b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap"}
_ZSTD_SIGNATURE = b"\x28\xb5\x2f\xfd"
_STORAGE_NAME = re.compile(r"\.(bag|db3|mcap)(\.zstd?)?$", re.IGNORECASE)
_BLOCK_BYTES = 1 << 20
_MAX_COMPRESSION_RATIO = 1000
_ALWAYS_UNPACKED_BYTES = 100_000_000


def is_storage_file(file: Path) -> bool:
    return bool(_STORAGE_NAME.search(file.name))


def find_storage_files(bag: Path) -> list[Path]:
    """Return the files that hold a bag's messages, in order. ``bag`` is a folder, its metadata, or one such file."""
    folder = bag.parent if bag.name == METADATA else bag
    if not folder.is_dir():
        return [bag]
    present = sorted(filter(is_storage_file, folder.iterdir()), key=_split_numbers)
    present = [file for file in present if file.suffix.lower() != ROS1_SUFFIX]
    if names := _read_listed_names(folder / METADATA):
        return [_find_listed_file(folder, name) for name in names]
    if not present:
        raise InputError(f"{folder} is a folder, but no ROS 2 bag: it has no .db3 or .mcap file. Name a file in it")
    # A compressed file and its unpacked copy hold the same messages.
    files = [file for file in present if file.with_suffix("") not in present]
    names = [file.name for file in files]
    warn(f"{folder.name} has no usable {METADATA}, so these files are read as one bag: {listed(names)}")
    return files


def _split_numbers(file: Path) -> list[str | int]:
    """Return a key that sorts bag_10 after bag_9."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name)]


def _read_listed_names(metadata: Path) -> list[str]:
    """Return the names of the storage files, or none if the metadata is missing or damaged."""
    try:
        document: Any = yaml_documents(read_text(metadata))[0]
        paths = document["rosbag2_bagfile_information"]["relative_file_paths"]
        # Old versions put the folder's name first. This class splits a path at either kind of slash.
        return list(dict.fromkeys(PureWindowsPath(path).name for path in paths)) if isinstance(paths, list) else []
    except (InputError, ValueError, LookupError, TypeError):
        return []


def _find_listed_file(folder: Path, name: str) -> Path:
    """The file may have been compressed or unpacked since the metadata was written."""
    for candidate in (name, name.removesuffix(".zstd"), f"{name}.zstd"):
        if (folder / candidate).is_file():
            return folder / candidate
    raise InputError(
        f"the {METADATA} of {folder} lists the file '{name}', which is not there. Restore it, or name one of the "
        "bag's own files instead of its folder"
    )


@contextlib.contextmanager
def open_storage(file: Path) -> Iterator[Any]:
    """Open one storage file with the reader of the rosbags library that suits it."""
    from rosbags import rosbag1, rosbag2

    with file.open("rb") as stream, tempfile.TemporaryDirectory() as scratch:
        head = stream.read(32)
        is_compressed = head.startswith(_ZSTD_SIGNATURE)
        if is_compressed:
            with _open_zstd(file) as unpacked:
                head = unpacked.read(32)
        suffix = next((suffix for signature, suffix in _SIGNATURES.items() if head.startswith(signature)), None)
        if suffix is None:
            raise ValueError(f"{file.name} does not begin as a ROS 1 bag, an SQLite database or an MCAP file does")
        # The library chooses its reader by the suffix, and takes a ? or # in a database's path for part of a URL.
        readable = Path(scratch, f"storage{suffix}")
        if is_compressed:
            with readable.open("wb") as target:
                _unpack(file, file.stat().st_size, target)
        else:
            readable.symlink_to(file.absolute())
        with (rosbag1 if suffix == ROS1_SUFFIX else rosbag2).Reader(readable) as reader:
            yield reader


def unpack_message(data: bytes) -> bytes:
    """Return a ROS 2 message's bytes. A bag may compress each message by itself."""
    if bytes(data[: len(_ZSTD_SIGNATURE)]) != _ZSTD_SIGNATURE:
        return data
    target = io.BytesIO()
    _unpack(io.BytesIO(data), len(data), target)
    return target.getvalue()


def _open_zstd(source: Path | IO[bytes]) -> IO[bytes]:
    zstd = importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    return zstd.open(source)


def _unpack(source: Path | IO[bytes], packed_bytes: int, target: IO[bytes]) -> None:
    allowed_bytes = max(_ALWAYS_UNPACKED_BYTES, _MAX_COMPRESSION_RATIO * packed_bytes)
    with _open_zstd(source) as stream:
        while block := stream.read(_BLOCK_BYTES):
            target.write(block)
            if target.tell() > allowed_bytes:
                raise InputError(f"it unpacks to over {_MAX_COMPRESSION_RATIO} times its size. Unpack it with zstd -d")
