"""The rights of the random worlds: where each is granted, and what it implies."""

from collections.abc import Iterable
from functools import cache

from tests.support.reference.world import Json, World, closure, kind_of

ACCESS = ("read", "write", "delete")
BAG_ACCESS = ("bag_read", "bag_write", "bag_delete")
BAG = (*BAG_ACCESS, "bag_acl", "bag_create")
LEVELS = ("viewer", "expander", "editor", "owner")
GATES = {
    "create": "base.framework.object.add",
    "read": "base.framework.object.view",
    "update": "base.framework.object.edit",
    "delete": "base.framework.object.delete",
}
SYSTEM = (
    *("system.root", "system.rightsmanagement", "system.own_collections"),
    *("system.user", "system.group", "app.report.view", "app.reporter"),
    *GATES.values(),
)
WILDCARDS = ("base.*", "base.framework.*", "base.framework.object.*", "app.report.*", "system.*")

_ON_ANY_ROW = (*ACCESS, "asset_show", "asset_download", "triage", "approve", "print")
_ON_A_TYPE = (*_ON_ANY_ROW, "mask", "acl", "create", "change_owner", "asset_upload", "upload_limit")
_ON_MEMBERS = ("link", "unlink")

REALMS = {
    "object": _ON_ANY_ROW,
    "tag": (*_ON_ANY_ROW, "acl", "upload_limit"),
    "objecttype": _ON_A_TYPE,
    "pool": (*_ON_A_TYPE, *_ON_MEMBERS, *BAG),
    "collection": (
        *(*_ON_ANY_ROW, "asset_upload", "upload_limit"),
        *("create_in_collection", *_ON_MEMBERS, *BAG),
    ),
    "user": ACCESS,
    "group": (*ACCESS, *BAG_ACCESS, *_ON_MEMBERS),
    "system": SYSTEM,
    "levels": LEVELS,
    "levels-objecttype": ("create",),
    "gated": tuple(GATES),
}

GRANTABLE = (*ACCESS, "asset_show", "asset_download", "triage", "print")
"""The rights on rows that have the grantable flag."""

ON_THE_COLLECTION = ("create_in_collection", *_ON_MEMBERS, *BAG)
"""Rights that apply to the collection itself, and do not pass to its rows."""

_OF_A_PARENT = {
    "realms": ("acl", "approve", "print", "asset_show"),
    "levels": ("acl", "expander", "view_public"),
    "gated": ("update",),
}
"""Some of the rights that a child row passes on to its parent."""

_IMPLIES = {
    "delete": ["write"],
    "write": ["read"],
    "bag_delete": ["bag_write"],
    "bag_write": ["bag_read"],
    "asset_download": ["asset_show"],
    "approve": ["triage", "write"],
    "triage": ["read"],
    "owner": ["editor", "acl"],
    "editor": ["expander", "write", "delete"],
    "expander": ["viewer"],
    "viewer": ["read", "view_public"],
}

_ROW_REALMS = ["objecttype-without-pool", "tag", "pool", "collection", "object"]
_TYPES = {"name": "objecttype_ids", "type": "objecttype-select"}
_PAGES = {"name": "pages", "type": "integer", "required": True}
_QUALITY = {"name": "quality", "type": "text", "required": True, "choices": ["rough", "fine"]}

CUSTOM: list[tuple[Json, list[str], list[str]]] = [
    ({"name": "triage", "has_grantable": True}, _ROW_REALMS, ["read"]),
    ({"name": "approve", "parameters": [_TYPES]}, _ROW_REALMS, ["triage", "write"]),
    ({"name": "print", "has_grantable": True, "parameters": [_PAGES, _QUALITY]}, _ROW_REALMS, []),
    ({"name": "app.report.view"}, ["system"], []),
    ({"name": "app.reporter"}, ["system"], []),
]
"""The arguments of `rights.define_right` for the rights that are not built in."""


@cache
def implied(right: str) -> frozenset[str]:
    """The right and all that it implies. Not for the `gated` model, which has no implications."""
    if right.endswith(".*"):
        return frozenset(each for each in SYSTEM if each.startswith(right[:-1])) - {"system.root"}
    return frozenset(closure([right], lambda each: _IMPLIES.get(each, [])))


def all_implied(rights: Iterable[str]) -> set[str]:
    return {each for right in rights for each in implied(right)}


def included(world: World, table: str, right: str) -> frozenset[str]:
    """The rights whose requirements bind this one too, on the rows of a table."""
    model = world.top_table(world.tables[table]).model
    if model == "gated" and right in ("update", "write"):
        return frozenset(["update", "write"])
    return implied(right) if model == "realms" or right in LEVELS else frozenset([right])


def realm_of(world: World, target: str) -> str | None:
    """The realm of a target, or None if the target takes no entries."""
    table = world.table_of(target)
    if table is None:
        return kind_of(target)
    if table.model == "child":
        return None
    if target in world.rows:
        realm = {"realms": "object", "levels": "levels"}.get(table.model)
        return realm if table.object_acl else None
    if "pool" in table.columns or ("type" in table.columns and not world.nodes[target].parent):
        return None
    return {"realms": "objecttype", "levels": "levels-objecttype", "gated": "gated"}[table.model]


def askable(world: World, target: str) -> tuple[str, ...]:
    """The rights worth asking about: all that apply to the target, and a few that do not."""
    model, kind = world.model_of(target), kind_of(target)
    if model == "child" and target in world.rows:
        return (*ACCESS, "create", *_OF_A_PARENT[world.top_table(world.tables[kind]).model])
    if model == "gated":
        return (*GATES, "write", "acl")
    if model == "levels":
        on_rows = (*LEVELS, *ACCESS, "acl", "view_public", "link")
        return on_rows if target in world.rows else ("create", "viewer")
    if model == "realms" or kind in ("pool", "collection", "tag"):
        return (*REALMS["pool"], "create_in_collection")
    return (*SYSTEM, "read") if kind == "system" else REALMS["group"]
