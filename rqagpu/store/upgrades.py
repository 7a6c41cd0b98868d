"""Giving a store of format 1 the checksums of format 2, in place."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

from rqagpu.errors import DamageError, RqaWarning
from rqagpu.keywords import checked_keywords
from rqagpu.store import commits
from rqagpu.store.chunks import Index, ZarrArray
from rqagpu.store.format1 import SPARE_ATTRIBUTES
from rqagpu.store.integrity import present_chunks, verify
from rqagpu.store.inventory import Inventory
from rqagpu.store.reader import Store, filled_root
from rqagpu.store.results import list_results, load_result, save_result
from rqagpu.store.root import FORMAT, Root
from rqagpu.store.selections import path_for
from rqagpu.store.writer import stage_chunk
from rqagpu.wording import command

_BATCH = 256


@checked_keywords
def upgrade(store: Store) -> bool:
    """Raise a store to the present format, and return False if it had that already.

    No value changes, and little more disk is needed. A store whose upgrade was stopped still works,
    and can be upgraded again.

    Parameters
    ----------
    store
        The path of a store, or the opened store. A selection cannot be upgraded.

    Examples
    --------
    >>> import rqagpu
    >>> rqagpu.store.upgrade("example.zarr")  # It has the present format already.
    False
    """
    path = filled_root(path_for(store, "upgrade", whole=True)).path
    with commits.locked(path) as staging, commits.writing(path):
        root = Root.read(path)
        if root.checked and not root.is_copy:
            return False
        damage = verify(path)
        if damage:
            raise DamageError(
                f"{path / damage[0].file} is {damage[0].fault}, and a new checksum would hide "
                f"that; {command('verify', path)} lists the damage. Repair it first."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RqaWarning)  # One that is out of date stays so.
            for name in list_results(path):
                save_result(path, name, load_result(path, name))
        # A chunk of format 2 also reads as one of format 1, so they can go in one by one.
        inventory, changes = Inventory(root), {}
        with ThreadPoolExecutor(commits.FILES_AT_ONCE) as pool:
            for array in inventory.arrays:
                indices = sorted(inventory.expected(array) | present_chunks(root, array))
                rewrite = partial(_rewritten, root, staging, array)
                for start in range(0, len(indices), _BATCH):
                    batch = pool.map(rewrite, indices[start : start + _BATCH])
                    commits.place(staging, path, [move for moves in batch for move in moves])
                sizes = dict(zip(array.dims, root.shape(array.name), strict=True))
                changes[array.name] = replace(array, checked=True).metadata(sizes)
        root.attrs["rqagpu_format"] = FORMAT
        root.publish(staging, changes, [(None, SPARE_ATTRIBUTES)])
    return True


def _rewritten(root: Root, staging: Path, array: ZarrArray, index: Index) -> list[commits.Move]:
    values = array.read_chunk(root.path, index, partial(root.expects, array))
    return stage_chunk(staging, replace(array, checked=True), index, values)
