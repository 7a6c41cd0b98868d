"""Which share of a cohort is one job's, in a job array."""

import hashlib
import re
from dataclasses import dataclass

from rqagpu.errors import InputError


@dataclass(frozen=True)
class Shard:
    """Share `number` of `count`, counted from 1."""

    number: int = 1
    count: int = 1

    @classmethod
    def parse(cls, given: object) -> "Shard":
        text = "/".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        match = re.fullmatch(r"\s*(\d{1,6})\s*/\s*(\d{1,6})\s*", text, re.ASCII)
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(
                f"The shard {text!r} is not understood; write I/N with I from 1 to N, such as 3/8."
            )
        return cls(int(match[1]), int(match[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def __contains__(self, name: str) -> bool:
        """By the id alone, so that no recording changes its shard when files come or go."""
        digest = hashlib.sha256(name[:-1].encode(errors="backslashreplace")).digest()
        # The last sign is added apart, which deals numbered recordings out evenly.
        return (int.from_bytes(digest[:8]) + ord(name[-1])) % self.count == self.number - 1
