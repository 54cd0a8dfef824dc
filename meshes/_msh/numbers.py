"""The numbers in a section of a .msh file, as text or binary."""

import re

import numpy as np
from numpy.typing import NDArray

from meshes._gmsh.content import MshError


class Numbers:
    """The numbers of a section, taken in turn. No count is trusted beyond the section's length."""

    def __init__(self, name: str, body: bytes, byte_order: str | None, size_bytes: int) -> None:
        self._name, self._body, self._order, self._at = name, body, byte_order, 0
        self._types = {"int": "i4", "size": f"i{size_bytes}", "real": "f8"}
        self.is_binary = byte_order is not None
        if not self.is_binary:
            try:
                self._values = np.fromstring(body.strip(), sep=" ")
            except (ValueError, DeprecationWarning):
                raise self.damage("holds something that is not a number") from None

    def damage(self, what: str) -> MshError:
        return MshError(f"is damaged: its ${self._name} section {what}")

    def peek(self, kind: str, count: int) -> NDArray:
        """Up to `count` numbers."""
        if self.is_binary:
            dtype = np.dtype(f"{self._order}{self._types[kind]}")
            count = min(count, (len(self._body) - self._at) // dtype.itemsize)
            values = np.frombuffer(self._body, dtype, count, self._at)
        else:
            values = self._values[self._at : self._at + count]
            if kind != "real" and not ((values == values.round()) & (abs(values) < 2**53)).all():
                raise self.damage("has a fraction where a whole number belongs")
        return values.astype(float if kind == "real" else np.int64)

    def take(self, kind: str, count: int) -> NDArray:
        values = self.peek(kind, max(count, 0))
        if len(values) != count:
            raise self.damage("is shorter than its counts say")
        self._at += count * (int(self._types[kind][1]) if self.is_binary else 1)
        return values

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def leading_count(self) -> int:
        """Version 2 starts a section with a count in text, even in a binary file."""
        if not self.is_binary:
            return self.one("int")
        line = re.match(rb"\s*(\d{1,18})\r?\n", self._body)
        if not line:
            raise self.damage("does not start with a count")
        self._at = line.end()
        return int(line[1])

    def binary_nodes(self, count: int) -> tuple[NDArray, NDArray]:
        """Version 2's records of a tag and three coordinates."""
        dtype = np.dtype([("tag", f"{self._order}i4"), ("point", f"{self._order}f8", 3)])
        start = self._at
        self.take("int", 7 * count)
        rows = np.frombuffer(self._body, dtype, count, start)
        return rows["tag"].astype(np.int64), rows["point"].astype(float)

    def finish(self) -> None:
        if self._body[self._at :].strip() if self.is_binary else self._at < len(self._values):
            raise self.damage("is longer than its counts say")
