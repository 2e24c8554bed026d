"""What the contents of followed tables make of a world."""

from collections.abc import Iterator
from dataclasses import replace

from tests.support.reference import cells
from tests.support.reference.followed import ENDS, NODE_KINDS, PREFIX, Followed, Record
from tests.support.reference.world import Entry, Node, World, key_of, kind_of


def is_for(table: Followed, column: str, reference: str) -> bool:
    """Whether the column is where the tests keep that key. All else is made by calls."""
    key = key_of(reference)
    return (
        kind_of(reference) == table.kinds[column]
        and key != "/"
        and key.startswith(PREFIX) == (column in table.prefixes)
        and cells.can_hold(table, column, key)
    )


def table_of_node(world: World, reference: str) -> Followed | None:
    tables = (each for each in world.followed.values() if each.function in NODE_KINDS)
    return next((table for table in tables if is_for(table, "key", reference)), None)


def table_of_link(world: World, container: str, member: str) -> Followed | None:
    for table in world.followed.values():
        ends = {"container": container, "member": member}
        if table.is_of_links and all(is_for(table, *end) for end in ends.items()):
            return table
    return None


def entry_of(table: Followed, record: Record) -> Entry | None:
    ends, (rights, preset) = table.ends(record), table.given_by(record)
    if ends is None or not (rights or preset):
        return None
    return Entry(*ends, rights, valid_to=record.expires(), preset=preset, source=table.name)


def by_contents(world: World) -> World:
    """The world with all that is followed made afresh from the tables' rows.

    It keeps a followed entry's grantor, which no row records.
    """
    made = world.copy()
    made.nodes = {
        name: each for name, each in world.nodes.items() if not table_of_node(world, name)
    }
    made.links = {link for link in world.links if not table_of_link(world, *link)}
    made.entries = [entry for entry in world.entries if entry.source is None]
    for table in world.followed.values():
        records = [each for each in world.records_of(table) if each.id not in world.orphans]
        if table.function == "grants":
            made.entries += _entries(world, table, records)
        elif table.function in ENDS:
            made.links.update(filter(None, map(table.ends, records)))
        else:
            for record in records:
                _make_node(made, world, table, record)
    return made


def stored_as(entry: Entry, stored: list[Entry]) -> Entry | None:
    """The first of the stored entries that is the one which `entry_of` gave."""

    def gist(of: Entry) -> tuple[object, ...]:
        return of.source, of.target, of.who, of.valid_to, of.preset or set(of.rights)

    return next((each for each in stored if gist(each) == gist(entry)), None)


def _entries(world: World, table: Followed, records: list[Record]) -> Iterator[Entry]:
    """An entry that is not stored gets an id below zero."""
    stored = list(world.entries)
    for record in records:
        entry = entry_of(table, record)
        if entry and (same := stored_as(entry, stored)):
            stored.remove(same)
            yield replace(entry, id=same.id, grantor=same.grantor)
        elif entry:
            yield replace(entry, id=-1 - record.id)


def _make_node(made: World, world: World, table: Followed, record: Record) -> None:
    reference = table.named_by(record, "key")
    if reference is None:
        return
    node = world.nodes.get(reference, Node())
    if table.function in ("pools", "collections"):
        node = replace(node, parent=table.parent_of(record, world.records_of(table)))
    if "owner" in table.columns:
        node = replace(node, owner=table.named_by(record, "owner"))
    made.nodes[reference] = node
    if "private" in table.columns:
        (made.private.add if record.private == "true" else made.private.discard)(reference)
