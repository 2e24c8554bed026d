"""What a collection's setting `contributed` asks of those who fill it, and of those who set it."""

from dataclasses import replace

from tests.support.reference import catalog
from tests.support.reference.evaluator import Evaluator, User
from tests.support.reference.verdict import Verdict
from tests.support.reference.world import Json, World


def may_contribute(world: World, user: User, rights: set[str], row: str) -> bool:
    """Whether the user holds the rights so that they could back them, and not as a contribution."""
    settings: dict[str, Json] = {
        name: dict(each, contributed=[]) for name, each in world.settings.items()
    }
    rules = Evaluator(replace(world, settings=settings))
    held = {
        each.right
        for each in rules.held(user, row)
        if each.backs and (each.grantable or each.right not in catalog.GRANTABLE)
    }
    return rights <= held or rules.is_root(user)


def need_to_link(verdict: Verdict, collection: str, row: str) -> None:
    if (rights := verdict.before.contributed(collection)) and not verdict.administrator:
        may = may_contribute(verdict.before.world, verdict.user, rights, row)
        verdict.need(may, rule="contributed")


def need_to_insert(verdict: Verdict, collection: str, row: str) -> None:
    if (rights := verdict.before.contributed(collection)) and not verdict.administrator:
        givers = filter(None, (verdict.user, verdict.world.nodes[collection].owner))
        verdict.need(any(may_contribute(verdict.world, each, rights, row) for each in givers))


def is_given(world: World, setter: User, collection: str, rights: set[str]) -> bool:
    """Whether the setter or the owner could give these rights on each row that is there."""
    owner = world.nodes[collection].owner
    return owner is None or all(
        any(may_contribute(world, each, {right}, row) for each in (setter, owner))
        for container, row in world.links
        if container == collection
        for right in rights
    )


def need_to_set(verdict: Verdict, collection: str) -> None:
    was, now = (w.setting(collection, "contributed") for w in (verdict.before.world, verdict.world))
    if was == now:
        verdict.need(verdict.manages() or verdict.has("bag_write", collection))
        return
    verdict.need(verdict.manages(), rule="setting contributed")
    added = verdict.after.contributed(collection) - verdict.before.contributed(collection)
    may = verdict.administrator or is_given(verdict.before.world, verdict.user, collection, added)
    verdict.need(may, rule="setting contributed")
    verdict.follows_policy()
