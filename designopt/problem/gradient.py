"""The derivatives that a problem gave for one design, and their packed form.

A thousand stresses by a thousand variables take 8 MB, and most are often zero. So they are compressed as soon
as they are computed, and unpacked only by the search that asked for them.
"""

import json
import zlib
from typing import NamedTuple

import numpy as np

from designopt.common.arrays import Floats


class Gradient(NamedTuple):
    """For each output, a row for each of its elements and a column for each axis of the unit cube."""

    outputs: dict[str, Floats]
    #: Why the problem gave none.
    error: str = ""

    def pack(self) -> bytes:
        header = {"shapes": {name: x.shape for name, x in self.outputs.items()}, "error": self.error}
        numbers = b"".join(x.astype("<f8").tobytes() for x in self.outputs.values())
        return zlib.compress(json.dumps(header).encode() + b"\n" + numbers, 1)

    @classmethod
    def unpack(cls, packed: bytes) -> "Gradient":
        text, _, body = zlib.decompress(packed).partition(b"\n")
        header, numbers, outputs = json.loads(text), np.frombuffer(body, "<f8"), {}
        for name, (rows, columns) in header["shapes"].items():
            outputs[name], numbers = (
                numbers[: rows * columns].reshape(rows, columns),
                numbers[rows * columns :],
            )
        return cls(outputs, header["error"])
