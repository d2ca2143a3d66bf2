"""Whether a .vti file holds all its data. VTK does not notice, and hands out whatever is in its memory."""

import base64
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers import byte_streams

_TAIL_BYTES = 256
_CHUNK_BYTES = 1 << 22
_CLOSING = b"</AppendedData>"


def require_appended(path: Path, parser: Any, offsets: list[int]) -> None:
    """Refuse appended data that end before the last of the arrays at ``offsets`` does."""
    root = parser.GetRootElement()
    appended = root.FindNestedElementWithName("AppendedData")
    if appended is None or not offsets:
        return
    size = path.stat().st_size
    tail = byte_streams.bytes_at(path, max(size - _TAIL_BYTES, 0), _TAIL_BYTES)
    start, width = parser.GetAppendedDataPosition() + max(offsets), _header_bytes(root)
    header = byte_streams.bytes_at(path, start, _in_base64(width))
    end = size - len(tail) + tail.rindex(_CLOSING) if _CLOSING in tail else size
    # Each array follows its length, so a file without its closing tags can still be shown to be whole.
    order: Any = "big" if root.GetAttribute("byte_order") == "BigEndian" else "little"
    if root.GetAttribute("compressor"):
        complete = _CLOSING in tail  # unpacking checks the rest
    elif appended.GetAttribute("encoding") == "raw":
        complete = start + width + int.from_bytes(header[:width], order) <= end
    else:
        complete = start + _in_base64(width + int.from_bytes(base64.b64decode(header)[:width], order)) <= end
    if not complete:
        raise InputError(f"{path} is truncated: its appended data end early; copy or export it again")


def require_inline(path: Path, root: Any, array: Any, count: int) -> None:
    """Refuse a DataArray element whose own text is not that of ``count`` values."""
    encoding = array.GetAttribute("format")
    if encoding == "appended" or (encoding == "binary" and root.GetAttribute("compressor")):
        return
    if array.GetNumberOfNestedElements():  # its text is in several parts
        return
    words, characters = _text_length(path, array.GetXMLByteIndex())
    if encoding == "ascii":
        complete = words == count
    else:
        bits = int(re.sub(r"\D", "", array.GetAttribute("type")) or 1)
        complete = characters >= _in_base64(_header_bytes(root) + math.ceil(count * bits / 8))
    if not complete:
        raise InputError(
            f"{path}: its array {array.GetAttribute('Name')} does not have the {count} values that its extent calls "
            "for; it is truncated or its extent is wrong, so export it again"
        )


def _header_bytes(root: Any) -> int:
    return 8 if root.GetAttribute("header_type") == "UInt64" else 4


def _in_base64(size: int) -> int:
    return 4 * math.ceil(size / 3)


def _text_length(path: Path, element: int) -> tuple[int, int]:
    """Count the words, and their characters, between the tag at byte ``element`` and the next."""
    words = characters = 0
    with byte_streams.mapped(path) as content:
        begin = content.find(b">", element) + 1
        end = content.find(b"<", begin)
        after_space = True
        for start in range(begin, end, _CHUNK_BYTES):
            is_space = np.frombuffer(content[start : min(start + _CHUNK_BYTES, end)], np.uint8) <= ord(" ")
            words += int(np.count_nonzero(np.append(after_space, is_space[:-1]) & ~is_space))
            characters += int(np.count_nonzero(~is_space))
            after_space = bool(is_space[-1])
    return words, characters
