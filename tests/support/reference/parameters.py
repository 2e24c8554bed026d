"""Parameters as sets of cases.

A case gives each parameter of a right one value, such as a version and a column. The worlds use
few values, so every case can be listed. A grant then is the set of cases that it covers: rights
add up by union, and backing limits them by intersection.
"""

import json
from functools import cache
from itertools import product
from typing import Any

from tests.support.reference.tables import Row
from tests.support.reference.world import Json, World, key_of

Case = tuple[Any, ...]

VERSIONS = ("small", "medium", "original", "raw")
COLUMNS = ("1", "2", "3")
SIZES = (10, 500, 9000)
MASKS = ("4", "6", "8")
QUALITIES = ("rough", "fine")
UNLISTED = "unlisted"
"""A class or extension that no grant names."""

_ASSET = {"versions": VERSIONS, "column_ids": COLUMNS}
VALUES: dict[str, dict[str, tuple[Any, ...]]] = {
    "asset_show": _ASSET,
    "asset_download": _ASSET,
    "asset_upload": {
        "column_ids": COLUMNS,
        "limit": SIZES,
        "classes": ("image", "video", UNLISTED),
        "extensions": ("jpg", "pdf", UNLISTED),
        "allow_update_and_remove": (False, True),
    },
    "upload_limit": {"max_bytes": SIZES},
    "print": {"pages": SIZES, "quality": QUALITIES},
    "mask": {"mask_ids": MASKS},
    "system.user": {"create": (False, True)},
    "system.group": {"create": (False, True)},
}
LISTS = ("versions", "column_ids", "classes", "extensions", "mask_ids")


@cache
def all_cases(right: str) -> frozenset[Case]:
    """A right without parameters has one case, the empty one."""
    return frozenset(product(*VALUES.get(right, {}).values()))


def cases(world: World, right: str, parameters: Json, row: Row | None) -> frozenset[Case]:
    """The cases that a grant with these parameters covers."""
    if right not in VALUES or (right == "mask" and row is None):
        return all_cases(right)
    plain = dict(parameters)
    if "versions" in plain:
        order = world.setting("system", "asset_versions", [])
        worse = [w for v in plain["versions"] if v in order for w in order[: order.index(v)]]
        plain["versions"] = plain["versions"] + worse
    if "mask_ids" in plain and row is not None:
        plain["mask_ids"] = _masks(world, plain["mask_ids"], row)
    return _cases(right, json.dumps(plain))


@cache
def _cases(right: str, parameters: str) -> frozenset[Case]:
    held = json.loads(parameters)
    named = {case: dict(zip(VALUES[right], case, strict=True)) for case in all_cases(right)}
    return frozenset(c for c, asked in named.items() if all(_covers(held, n, asked) for n in asked))


def _covers(parameters: Json, name: str, case: Json) -> bool:
    held: Any = parameters.get(name)
    asked = case[name]
    match name:
        case "versions" | "mask_ids":
            return asked in (held or [])
        case "column_ids":
            return not held or asked in map(str, held)
        case "classes" | "extensions":
            classes, extensions = parameters.get("classes", []), parameters.get("extensions", [])
            unfiltered = not classes and not extensions
            return unfiltered or case["classes"] in classes or case["extensions"] in extensions
        case "limit" | "max_bytes" | "pages":
            return held is None or bool(asked <= held)
        case "quality":
            return QUALITIES.index(asked) <= QUALITIES.index(held)
        case _:
            return bool(held) or not asked


def common(right: str, first: frozenset[Case], second: frozenset[Case]) -> frozenset[Case]:
    """The cases of both. A file must pass both by its class, or both by its extension."""
    both = first & second
    if right != "asset_upload":
        return both
    return frozenset(
        (column, size, kind, extension, flag)
        for column, size, kind, extension, flag in both
        if both & {(column, size, kind, UNLISTED, flag), (column, size, UNLISTED, extension, flag)}
    )


def _masks(world: World, mask_ids: Json, row: Row) -> list[str]:
    objecttype = world.objecttype_of(row)
    if objecttype is None:
        return []
    places = [*world.line_up(world.pool_of(row)), objecttype]
    found = (world.setting(at, "standard_masks", {}).get(key_of(objecttype)) for at in places)
    standard = next((mask for mask in found if mask is not None), None)
    listed = mask_ids.get(key_of(objecttype), [])
    return [str(standard if mask == "standard" else mask) for mask in listed]


def selects(world: World, right: str, parameters: Json, row: Row | None) -> bool:
    """Whether `objecttype_ids` and `pool_ids` fit the row. With no row: whether they can."""
    for name, kind in ("objecttype_ids", "objecttype"), ("pool_ids", "pool"):
        listed = parameters.get(name)
        if listed is None or (listed == [] and right in ("link", "unlink")):
            continue
        wanted = {f"{kind}:{key}" for key in listed}
        if row is not None:
            wanted &= {world.objecttype_of(row), *world.line_up(world.pool_of(row))}
        if not wanted:
            return False
    return True


def passes(world: World, tagfilter: Json | None, row: Row | None) -> bool:
    if tagfilter is None or row is None:
        return True
    tags = world.tags_of(row)
    every, some, none = ({str(t) for t in tagfilter.get(k, [])} for k in ("all", "any", "not"))
    return every <= tags and (not some or bool(some & tags)) and not none & tags
