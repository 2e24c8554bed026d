"""What moves with a row or a node when its key changes."""

from dataclasses import replace
from typing import Any

from tests.support.reference.world import Json, Node, World, key_of


def rename_row(world: World, old: str, new: str) -> None:
    """The row itself has its new key already. Foreign keys that refer to it cascade."""
    world.rows = {
        new if name == old else name: (
            replace(row, refers=key_of(new)) if world.referred_by(row) == old else row
        )
        for name, row in world.rows.items()
    }
    for name, column, _ in world.foreign_keys_to(old):
        values: dict[str, Any] = {column: key_of(new)}
        world.rows[name] = replace(world.rows[name], **values)
    _rename(world, old, new)


def rename_node(world: World, old: str, new: str) -> None:
    def now(reference: str | None) -> str | None:
        return new if reference == old else reference

    world.nodes = {
        now(name) or "": Node(now(node.parent), now(node.owner))
        for name, node in world.nodes.items()
    }
    world.entries = [replace(entry, grantor=now(entry.grantor)) for entry in world.entries]
    _rename(world, old, new)


def _rename(world: World, old: str, new: str) -> None:
    def now(reference: str) -> str:
        return new if reference == old else reference

    def within(value: Json) -> Json:
        """Settings or rights, in which rows are references and pools are keys."""
        changed = {k: within(each) if isinstance(each, dict) else each for k, each in value.items()}
        if "default_parents" in value:
            changed["default_parents"] = list(map(now, value["default_parents"]))
        if "pool_ids" in value:
            changed["pool_ids"] = [key_of(now(f"pool:{key}")) for key in value["pool_ids"]]
        if "pool_id" in value:
            changed["pool_id"] = key_of(now(f"pool:{value['pool_id']}"))
        return changed

    world.cascade(old, new)
    world.links = {(now(container), now(member)) for container, member in world.links}
    world.private = set(map(now, world.private))
    world.settings = {now(name): within(each) for name, each in world.settings.items()}
    world.entries = [
        replace(entry, target=now(entry.target), who=now(entry.who), rights=within(entry.rights))
        for entry in world.entries
    ]
