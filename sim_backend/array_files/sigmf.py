"""SigMF recordings, as a pair of files or an archive. Each channel is one antenna."""

import hashlib
import io
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim_backend.array_files.variable import (
    BLOCK_BYTES,
    FormatError,
    Variable,
    from_parts,
    read_exactly,
)

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_MOST_META_BYTES = 64 * 2**20
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?")


def is_sigmf(path: Path) -> bool:
    """Whether `path` names a recording: by either file, by their common stem, or its archive."""
    if path.name.lower().endswith((_META, _DATA, *_ARCHIVES)):
        return True
    return not path.exists() and _beside(path, path.name + _META).exists()


def sigmf_variable(path: Path, files: ExitStack) -> Variable:
    """(captures, samples, channels) if the captures are of one length, else (samples, channels)."""
    stem = path.stem if path.suffix.lower() in (_META, _DATA) else path.name
    if path.name.lower().endswith(_ARCHIVES):
        meta_file, data_file = _archived(files.enter_context(path.open("rb")), files)
        meta = _metadata(meta_file)
    else:
        meta = _metadata(files.enter_context(_beside(path, stem + _META).open("rb")))
        data_name = Path(meta["global"].get("core:dataset", stem + _DATA)).name
        data_file = files.enter_context(_beside(path, data_name).open("rb"))
    return _variable(meta, data_file)


def _beside(path: Path, name: str) -> Path:
    """The file of that name in the same folder, in whatever letter case."""
    exact = path.parent / name
    if exact.exists() or not path.parent.is_dir():
        return exact
    return next(
        (file for file in path.parent.iterdir() if file.name.lower() == name.lower()), exact
    )


def _archived(file: IO[bytes], files: ExitStack) -> tuple[IO[bytes], IO[bytes]]:
    names: Iterable[str]
    open_member: Callable[[str], Any]
    is_zip = file.read(2) == b"PK" and zipfile.is_zipfile(file)
    file.seek(0)
    if is_zip:
        zipped = files.enter_context(zipfile.ZipFile(file))
        names, open_member = zipped.namelist(), zipped.open
    else:
        tar = files.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
        names, open_member = [member.name for member in tar if member.isfile()], tar.extractfile
    # macOS adds a ._ file for each one that it archives.
    names = [name for name in names if not Path(name).name.startswith("._")]
    metas, datas = ([n for n in names if n.lower().endswith(end)] for end in (_META, _DATA))
    if len(metas) != 1 or len(datas) != 1:
        raise FormatError("does not hold exactly one SigMF recording. Unpack it, and name one")
    members: list[Any] = [open_member(metas[0]), open_member(datas[0])]
    return files.enter_context(members[0]), files.enter_context(members[1])


def _metadata(file: IO[bytes]) -> dict[str, Any]:
    raw = file.read(_MOST_META_BYTES + 1)
    if len(raw) > _MOST_META_BYTES:
        raise FormatError(
            f"has over {_MOST_META_BYTES // 2**20} MiB of metadata, which is the limit"
        )
    try:
        # Only descriptions can be in a legacy code page, and they are not used.
        meta = json.loads(raw.decode(json.detect_encoding(raw), "replace"))
    except json.JSONDecodeError as error:
        raise FormatError(f"has metadata that is truncated, or is not JSON: {error}") from None
    if not isinstance(meta, dict) or "core:datatype" not in meta.get("global", ()):
        raise FormatError("is not SigMF: its metadata has no global core:datatype")
    if "hil:run" in meta["global"]:
        raise FormatError("holds a run's RF chains, not its antennas. Open it with hil replay")
    return meta


def _variable(meta: dict[str, Any], file: IO[bytes]) -> Variable:
    about, captures = meta["global"], meta.get("captures") or [{}]
    datatype = _DATATYPE.fullmatch(str(about["core:datatype"]).strip().lower())
    if not datatype:
        raise FormatError(f"has the core:datatype {about['core:datatype']!r}, which is not SigMF's")
    parts = 2 if datatype[1] == "c" else 1
    order = ">" if datatype[3] == "b" else "<"
    dtype = np.dtype(f"{order}{datatype[2][0]}{int(datatype[2][1:]) // 8}")
    channels = _count(about, "core:num_channels", 1)
    stride = channels * parts * dtype.itemsize
    headers = [_count(capture, "core:header_bytes", 0) for capture in captures]
    starts = [_count(capture, "core:sample_start", 0) for capture in captures]
    offset = _count(about, "core:offset", 0)
    starts = [start - offset for start in starts] if starts[0] >= offset else starts
    size = file.seek(0, io.SEEK_END) - sum(headers) - _count(about, "core:trailing_bytes", 0)
    samples = size // stride
    lengths = np.diff([0, *starts[1:], samples]).tolist()
    even = len(lengths) > 1 and len(set(lengths[:-1])) == 1
    if size % stride or lengths[-1] < (len(lengths) > 1):
        raise EOFError
    if min(lengths) < 0:
        raise ValueError("its captures are out of order")
    if even and len(lengths) > 2 and lengths[-1] < lengths[0]:
        raise FormatError(
            f"is truncated: its last capture has {lengths[-1]} samples, and the others {lengths[0]}"
        )
    even = even and lengths[-1] == lengths[0]
    shape = (len(lengths), lengths[0], channels) if even else (samples, channels)

    def read() -> NDArray[Any]:
        _verify(file, about.get("core:sha512"))
        file.seek(0)
        data = bytearray()
        for header, length in zip(headers, lengths, strict=True):
            file.seek(header, io.SEEK_CUR)
            data += read_exactly(file, length * stride)
        values = np.frombuffer(data, dtype).reshape(*shape, parts)
        if dtype.kind == "u":
            # Unsigned samples have their zero at half of full scale.
            values = values - 2.0 ** (8 * dtype.itemsize - 1)
        return from_parts(values[..., 0], values[..., 1]) if parts == 2 else values[..., 0]

    return Variable("", shape, "complex" if parts == 2 else "real", read, "sigmf")


def _count(table: dict[str, Any], key: str, least: int) -> int:
    value = table.get(key, least)
    if not isinstance(value, int | float) or not least <= value < 2**62 or value % 1:
        raise FormatError(f"has {value!r} for {key}, which must be a whole number from {least}")
    return int(value)


def _verify(file: IO[bytes], checksum: str | None) -> None:
    if checksum:
        file.seek(0)
        digest = hashlib.sha512()
        while block := file.read(BLOCK_BYTES):
            digest.update(block)
        if digest.hexdigest() != checksum.lower():
            raise FormatError("is truncated or damaged: its samples do not match its core:sha512")
