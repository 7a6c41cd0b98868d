"""What zarr-python reads a saved result through, so that no bad chunk passes for data."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

# Given a key: the sound content of its file, or None for one that may be absent.
Fetch = Callable[[str], bytes | None]


class GuardedStore(LocalStore):
    """A read-only folder whose chunks come from `fetch`, which raises DamageError."""

    def __init__(self, root: Path, fetch: Fetch) -> None:
        super().__init__(root, read_only=True)
        self._fetch = fetch

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        # Our chunks are read whole, so a range can only be of an array that the user added.
        if byte_range is not None:
            return await super().get(key, prototype, byte_range)
        return await asyncio.to_thread(self._whole, key, prototype)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        if byte_range is not None:
            return super().get_sync(key, prototype=prototype, byte_range=byte_range)
        return self._whole(key, prototype)

    def _whole(self, key: str, prototype: Any) -> Any:
        content, buffer = self._fetch(key), (prototype or default_buffer_prototype()).buffer
        return None if content is None else buffer.from_bytes(content)
