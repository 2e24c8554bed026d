"""Puts a random query into statements and transactions, with users and settings to run it under."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from random import Random

from tests.queries import schema
from tests.queries.database import literal
from tests.queries.grammar import COLUMNS, Grammar, Item, Query, Scope

STRATEGIES = {"auto": 5.0, "indexes": 3.0, "sets": 1.0, "walk": 1.0}
SWITCHES = (
    *("seqscan", "bitmapscan", "indexonlyscan", "sort", "incremental_sort", "hashagg"),
    *("nestloop", "mergejoin", "material", "memoize", "partition_pruning", "gathermerge"),
    *("parallel_append", "parallel_hash"),
)
SWITCHES_FOR_FEW_ROWS = ("hashjoin", "indexscan")
WORKERS = {
    "max_parallel_workers_per_gather": "2",
    "parallel_setup_cost": "0",
    "parallel_tuple_cost": "0",
    "min_parallel_table_scan_size": "0",
    "min_parallel_index_scan_size": "0",
}
ISOLATION = {"READ COMMITTED": 8, "REPEATABLE READ": 1, "SERIALIZABLE": 1}


class Compare(Enum):
    """How much of a statement's result is the same under every plan."""

    IN_ORDER = "in order"
    IN_ANY_ORDER = "in any order"
    COUNT = "the number of rows"


@dataclass(frozen=True)
class Step:
    sql: str
    compare: Compare = Compare.IN_ANY_ORDER


@dataclass(frozen=True)
class Turn:
    """One user's transaction. It is rolled back, unless a step commits."""

    user: str | None
    steps: list[Step]


@dataclass
class Case:
    kind: str
    turns: list[Turn]
    settings: dict[str, str] = field(default_factory=dict)
    """For the protected side. The plain side runs with the defaults."""
    needs: dict[str, str] = field(default_factory=dict)
    """Settings for both sides."""
    isolation: str = "READ COMMITTED"
    may_inline_checks: bool = True
    """False where PostgreSQL 15 misreads a field of a whole row that a grouping set makes NULL."""


def generate(seed: int, number: int) -> Case:
    """Generates a case. The same seed and number always give the same case."""
    grammar = Grammar(Random(f"case {seed} {number}"))
    kinds: dict[Callable[[Grammar], Case], float] = {
        _select: 38,
        _page: 22,
        _count: 6,
        _generic_plan: 10,
        _cursor: 10,
        _current_of: 4,
        _locking: 4,
        _write: 10,
    }
    case = grammar.weighted(kinds)(grammar)
    case.settings = _settings(grammar) | case.needs
    case.isolation = grammar.weighted(ISOLATION)
    case.may_inline_checks = not grammar.groups_whole_rows
    return case


def _settings(grammar: Grammar) -> dict[str, str]:
    # The `walk` strategy is slow when a scan is repeated, so choose it rarely.
    strategies = STRATEGIES | {"walk": 0.2} if grammar.rescans else STRATEGIES
    settings = {"pg_rights.strategy": grammar.weighted(strategies)}
    switches = SWITCHES if grammar.joins_many_rows else SWITCHES + SWITCHES_FOR_FEW_ROWS
    for switch in grammar.random.sample(switches, grammar.pick(0, 0, 1, 2, 4)):
        settings[f"enable_{switch}"] = "off"
    if grammar.chance(0.1):
        settings[grammar.pick("enable_seqscan", "enable_sort")] = "off"
    if grammar.chance(0.1):
        settings |= {"enable_partitionwise_join": "on", "enable_partitionwise_aggregate": "on"}
    if grammar.chance(0.2):
        settings["random_page_cost"] = grammar.pick("1", "1", "40")
    if grammar.chance(0.1):
        settings["cursor_tuple_fraction"] = grammar.pick("0", "1")
    if grammar.chance(0.01):
        settings["pg_rights.cache_size"] = grammar.pick("0", "64kB")
    if not grammar.joins_many_rows and grammar.chance(0.1):
        settings["work_mem"] = "64kB"
    if not grammar.joins_many_rows and grammar.chance(0.04):
        settings |= WORKERS | {"parallel_leader_participation": grammar.pick("on", "off")}
    return settings


def _turn(grammar: Grammar, *steps: Step) -> Turn:
    return Turn(grammar.pick(*schema.USERS, "tiny", "few", "few", "half"), list(steps))


def _ordered(grammar: Grammar, limited: bool) -> Step:
    scope = Scope(depth=grammar.pick(0, 1))
    query = grammar.appended(scope) if grammar.chance(0.35) else grammar.sortable(scope)
    limit = f" {grammar.limit(Scope())[0]}" if limited else ""
    return Step(f"{query.sql} {grammar.order(query)}{limit}", Compare.IN_ORDER)


def _any_query(grammar: Grammar) -> Step:
    if grammar.chance(0.15):
        return _ordered(grammar, limited=False)
    if grammar.chance(0.05):
        return Step(f"{grammar.sortable(Scope()).sql} {grammar.limit(Scope())[0]}", Compare.COUNT)
    return Step(grammar.query(Scope()).sql)


def _select(grammar: Grammar) -> Case:
    return Case("queries", [_turn(grammar, _any_query(grammar))])


def _page(grammar: Grammar) -> Case:
    return Case("pages", [_turn(grammar, _ordered(grammar, limited=True))])


def _bare_count(grammar: Grammar) -> Step:
    item = grammar.table(grammar.protected())
    is_enforced = item.table and item.table.enforced
    where = "" if is_enforced else f" WHERE {grammar.check(item, Scope(), by_row=True)}"
    return Step(f"SELECT count(*) FROM {item.sql}{where}")


def _count(grammar: Grammar) -> Case:
    return Case("bare counts", [_turn(grammar, _bare_count(grammar))])


def _generic_plan(grammar: Grammar) -> Case:
    grammar.has_parameters = True
    step = grammar.pick(_select, _select, _page, _count)(grammar).turns[0].steps[0]
    turns = []
    for _ in range(3):
        user, number = grammar.pick(*schema.USERS), grammar.random.randrange(schema.NUMBERS)
        turns.append(_turn(grammar, Step(f"EXECUTE p({literal(user)}, {number})", step.compare)))
    turns[0].steps.insert(0, Step(f"PREPARE p(text, int) AS {step.sql}"))
    return Case("generic plans", turns, needs={"plan_cache_mode": "force_generic_plan"})


def _cursor(grammar: Grammar) -> Case:
    scrolls, is_held = grammar.chance(0.6), grammar.chance(0.25)
    if grammar.chance(0.7):
        query = _ordered(grammar, limited=grammar.chance(0.5))
        moves = ["NEXT", "FORWARD 3", "FORWARD 40", "ALL"]
        if scrolls:
            moves += ["PRIOR", "BACKWARD 5", "BACKWARD ALL", "FIRST", "LAST", "ABSOLUTE 7"]
        fetches = [Step(f"FETCH {grammar.pick(*moves)} FROM c", query.compare) for _ in range(5)]
    else:
        query = Step(grammar.query(Scope(depth=grammar.pick(0, 1))).sql)
        fetches = [Step("FETCH ALL FROM c")]
        if scrolls:
            fetches = [
                Step("FETCH 3 FROM c", Compare.COUNT),
                Step("MOVE ABSOLUTE 0 IN c"),
                *fetches,
            ]
            fetches.append(Step("FETCH BACKWARD ALL FROM c"))
    if is_held:
        fetches.insert(grammar.random.randrange(len(fetches)), Step("COMMIT"))
    scroll = "SCROLL" if scrolls else grammar.pick("NO SCROLL", "")
    declare = f"DECLARE c {scroll} CURSOR {'WITH HOLD ' if is_held else ''}FOR {query.sql}"
    return Case("cursors", [_turn(grammar, Step(declare), *fetches)])


def _rows_of(item: Item, where: str) -> Query:
    outputs = ", ".join(f"{item.alias}.{column}" for column in COLUMNS)
    return Query(f"SELECT {outputs} FROM {item.sql}{where}", item.rows, item.keys)


def _current_of(grammar: Grammar) -> Case:
    """Without FOR UPDATE, PostgreSQL finds a cursor's row only in a plan that does not sort, merge
    or prune. So the settings and the query leave it no such plan."""
    table = grammar.protected()
    item, conditions = grammar.table(table), []
    is_locking, is_ordered = grammar.chance(0.3), grammar.chance(0.7)
    if table.partitions:
        is_ordered &= is_locking
    elif grammar.chance(0.3):
        conditions.append(grammar.simple_condition(item, Scope()))
    right = grammar.pick("write", "write", "delete")
    if not is_ordered or not table.enforced:
        # Whichever row comes first can then be written.
        conditions.append(f"has_right('{right}', {item.alias})")
    sql = _rows_of(item, f" WHERE {' AND '.join(conditions)}" if conditions else "").sql
    sql += f" ORDER BY id{grammar.pick('', ' DESC')}" if is_ordered else ""
    sql += f" LIMIT {grammar.pick(3, 30, 300)}" if grammar.chance(0.6) else ""
    sql += " FOR UPDATE" if is_locking else ""
    write = f"UPDATE {table.name} SET n = -1" if right == "write" else f"DELETE FROM {table.name}"
    compare = Compare.IN_ORDER if is_ordered else Compare.COUNT
    steps = [
        Step(f"DECLARE c CURSOR FOR {sql}"),
        Step(f"FETCH {grammar.pick(1, 2)} FROM c", compare),
        Step(f"{write} WHERE CURRENT OF c RETURNING id", compare),
        Step("FETCH 2 FROM c", compare),
    ]
    needs = {"enable_sort": "off", "enable_indexscan": "on"}
    return Case("writes through cursors", [_turn(grammar, *steps)], needs=needs)


def _locking(grammar: Grammar) -> Case:
    item = grammar.table(grammar.protected())
    query = _rows_of(item, grammar.where([item], Scope()))
    lock = f"FOR {grammar.pick('UPDATE', 'NO KEY UPDATE', 'SHARE', 'KEY SHARE')}"
    lock += grammar.pick("", "", " SKIP LOCKED")
    step = Step(f"{query.sql} {lock}")
    if grammar.chance(0.7):
        limit = grammar.limit(Scope())[0]
        step = Step(f"{query.sql} {grammar.order(query)} {limit} {lock}", Compare.IN_ORDER)
    return Case("locking queries", [_turn(grammar, step)])


def _write(grammar: Grammar) -> Case:
    table = grammar.protected()
    item = grammar.table(table)
    t, is_update = item.alias, grammar.chance(0.6)
    # No index serves this, so many rows are checked and few are written.
    conditions = [f"{t}.id % 41 = {grammar.random.randrange(41)}"]
    if grammar.chance(0.5):
        conditions.append(grammar.condition([item], Scope(depth=1)))
    if not table.enforced:
        conditions.append(grammar.check(item, Scope(), by_row=True))
    joined = ""
    if grammar.chance(0.3):
        other = grammar.item(Scope(depth=1))
        grammar.joins_many_rows = True
        joined = f" {'FROM' if is_update else 'USING'} {other.sql}"
        conditions.append(f"{other.alias}.id = {t}.id")
    write = f"UPDATE {item.sql} SET n = {t}.id" if is_update else f"DELETE FROM {item.sql}"
    sql = f"{write}{joined} WHERE {' AND '.join(conditions)} RETURNING {t}.id, {t}.n"
    if grammar.chance(0.2):
        sql = f"WITH written AS ({sql}) SELECT *, (SELECT count(*) FROM {table.name}) FROM written"
    steps = [Step(sql)]
    # Deleting a parent or a followed row changes the rights on others, but not in the copies.
    if is_update or not (table.parent_table == table.name or table.is_followed):
        steps.append(Step(f"SELECT {grammar.pick('count(*)', 'sum(n)')} FROM {table.name}"))
    needs = {"pg_rights.collection_policy": "keep"}
    return Case("writes", [_turn(grammar, *steps)], needs=needs)
