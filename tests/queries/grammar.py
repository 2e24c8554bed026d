"""Random queries whose result does not depend on the plan.

Every query puts out the schema's four common columns, so any query can stand where a table does.
The grammar keeps a bound on the rows of each part, and repeats a subquery only for few outer rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from random import Random
from typing import TypeVar

from tests.queries import contents, schema
from tests.queries.database import literal
from tests.queries.schema import Table
from tests.support.reference import cells

T = TypeVar("T")

COLUMNS = tuple(schema.COMMON)
FEW = 24
"""The most times that a subquery is run."""
DEEPEST = 3
CONTAINERS = ("pool", "parent", "type")
USER_PARAMETER, NUMBER_PARAMETER = "$1", "$2"


@dataclass(frozen=True)
class Query:
    sql: str
    rows: int
    """A rough upper bound on the number of rows."""
    keys: tuple[str, ...] = ()
    """Columns that are a total order on their own: rows that agree in one of them are equal."""


@dataclass(frozen=True)
class Item:
    """A table or a subquery in FROM."""

    alias: str
    sql: str
    rows: int
    keys: tuple[str, ...] = ()
    table: Table | None = None


@dataclass(frozen=True)
class Scope:
    """What a query may refer to at its place in the statement."""

    outer: tuple[Item, ...] = ()
    """The items of outer queries that it may refer to."""
    runs: int = 1
    depth: int = 0
    named: tuple[tuple[str, Query], ...] = ()
    """The WITH queries that it may read."""

    def deeper(self, items: Sequence[Item] = ()) -> "Scope":
        """The scope of a subquery. It may refer to `items` if they have few rows."""
        runs = self.runs * prod(item.rows for item in items)
        if runs > FEW:
            return replace(self, depth=self.depth + 1)
        return replace(self, outer=(*self.outer, *items), runs=runs, depth=self.depth + 1)


class Grammar:
    """Writes the queries of one case, and notes what they need of the settings."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.has_parameters = False
        self.joins_many_rows = False
        """Without hashes and indexes, this would take the square of the tables' size."""
        self.groups_whole_rows = False
        self.rescans = False
        self._names = 0

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def pick(self, *choices: T) -> T:
        return self.random.choice(choices)

    def weighted(self, weights: Mapping[T, float]) -> T:
        return self.random.choices(list(weights), list(weights.values()))[0]

    def _name(self) -> str:
        self._names += 1
        return f"t{self._names}"

    # Queries

    def query(self, scope: Scope) -> Query:
        if scope.depth >= DEEPEST:
            return self._filtered(scope)
        forms: dict[Callable[[Scope], Query], float] = {
            self._filtered: 3 + 14 * scope.depth,
            self._joined: 5,
            self._combined: 2,
            self.appended: 1,
            self._limited: 1 + 2 * scope.depth,
            self._totals: 2,
            self._grouped: 1.5,
            self._grouped_by_row: 0.2,
            self._windowed: 0.7,
            self._distinct: 0.7,
            self._with: 1,
            self._recursive: 0.2,
            self._for_each_value: 0 if scope.runs > 1 else 2.5,
            self._report: 0 if scope.depth else 3,
        }
        return self.weighted(forms)(scope)

    def order(self, query: Query) -> str:
        """A total order, which often is one that an index has."""
        columns = self.random.sample(COLUMNS, len(COLUMNS))
        if query.keys and self.chance(0.9):
            columns = [*self.pick([], [], [], ["n"]), self.pick(*query.keys)]
        directions = ("", "", "", " DESC", " DESC", " NULLS FIRST")
        return "ORDER BY " + ", ".join(each + self.pick(*directions) for each in columns)

    def limit(self, scope: Scope) -> tuple[str, int]:
        """The clause, and the most rows that it lets through."""
        if self.chance(0.15):
            return f"LIMIT coalesce({self.small_number(scope)}, 3)", FEW
        rows = self.pick(0, 1, 1, 2, 3, 5, 5, 10, 20, 50, 400)
        offset = f" OFFSET {self.pick(1, 3, 30, 700)}" if self.chance(0.2) else ""
        return f"LIMIT {rows}{offset}", max(rows, 1)

    def _limited(self, scope: Scope) -> Query:
        query = self.sortable(scope.deeper())
        if self.chance(0.1):
            column = self.pick("id", "at", "n")
            ties = f"ORDER BY {column} FETCH FIRST {self.pick(1, 4, 30)} ROWS WITH TIES"
            return replace(query, sql=f"({query.sql} {ties})")
        limit, rows = self.limit(scope)
        return Query(f"({query.sql} {self.order(query)} {limit})", rows, query.keys)

    def sortable(self, scope: Scope) -> Query:
        """A query to which ORDER BY and LIMIT can be added."""
        query = self.query(scope)
        if query.sql.startswith(("(", "WITH")):
            return replace(query, sql=f"SELECT * FROM ({query.sql}) {self._name()}")
        return query

    def _filtered(self, scope: Scope) -> Query:
        item = self.item(scope)
        return self._select([item], item.sql, item.rows, scope)

    def _select(self, items: list[Item], source: str, rows: int, scope: Scope) -> Query:
        main = self.pick(*items)
        outputs, keys = [f"{main.alias}.{column}" for column in COLUMNS], main.keys
        if self.chance(0.15 if len(items) == 1 else 0.6):
            outputs[2], keys = f"{self.value(items, scope)} AS n", ()
        return Query(
            f"SELECT {', '.join(outputs)} FROM {source}{self.where(items, scope)}", rows, keys
        )

    def _joined(self, scope: Scope) -> Query:
        return self._select(*self._join(scope), scope)

    def _join(self, scope: Scope) -> tuple[list[Item], str, int]:
        """The items, the text of FROM, and the rows."""
        first = self.item(scope) if self.chance(0.6) else self._small_item(scope)
        items, source, rows = [first], first.sql, first.rows
        for _ in range(self.pick(1, 1, 1, 2)):
            if rows * scope.runs <= FEW and self.chance(0.6):
                self.rescans = True
                query = self.sortable(scope.deeper(items))
                # OFFSET keeps the planner from turning the rescans into a plain join.
                fence = " OFFSET 0" if self.chance(0.85) else ""
                item = self._subquery(replace(query, sql=query.sql + fence))
                source += f" {self.pick('JOIN', 'LEFT JOIN')} LATERAL {item.sql} ON true"
                rows *= item.rows
            else:
                item = self.item(scope) if self.chance(0.8) else self._small_item(scope)
                if len(items) == 1:
                    item = self._relative_of(first) or item
                kind = self.pick("JOIN", "JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN")
                condition = self._match(self.pick(*items), item)
                if self.chance(0.25):
                    condition += f" AND {self._comparison(item, scope)}"
                source += f" {kind} {item.sql} ON {condition}"
                rows = max(rows, item.rows)
            items.append(item)
        return items, source, rows

    def _match(self, one: Item, other: Item) -> str:
        self.joins_many_rows |= min(one.rows, other.rows) > FEW
        if joins := _foreign_key_joins(one, other) + _foreign_key_joins(other, one):
            return self.pick(*joins)
        left, right = self.pick(*[("id", "id")] * 3, ("n", "id"), ("id", "n"), ("at", "id"))
        return f"{one.alias}.{left} = {other.alias}.{right}"

    def _source(self, scope: Scope) -> tuple[list[Item], str, int]:
        if self.chance(0.2):
            return self._join(scope.deeper())
        item = self.item(scope)
        return [item], item.sql, item.rows

    def _combined(self, scope: Scope) -> Query:
        parts = [self.sortable(scope.deeper()) for _ in range(self.pick(2, 2, 3))]
        others = ("UNION", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL")
        operator = "UNION ALL" if self.chance(0.7) else self.pick(*others)
        keys = ("at",) if all("at" in part.keys for part in parts) else ()
        sql = f" {operator} ".join(
            f"({part.sql})" if place else part.sql for place, part in enumerate(parts)
        )
        return Query(sql, sum(part.rows for part in parts), keys)

    def appended(self, scope: Scope) -> Query:
        """Whole tables, which the planner treats as the parts of one."""
        items = [self.item(replace(scope, depth=DEEPEST)) for _ in range(self.pick(1, 2, 2, 3))]
        sql = " UNION ALL ".join(f"SELECT {', '.join(COLUMNS)} FROM {item.sql}" for item in items)
        keys = ("at",) if all("at" in item.keys for item in items) else ()
        return Query(sql, sum(item.rows for item in items), keys)

    def _totals(self, scope: Scope) -> Query:
        items, source, _ = self._source(scope)
        totals = ["count(*)::int", "0", "0"]
        if self.chance(0.5):
            totals = [self._aggregate(items) for _ in totals]
        outputs = "{} AS id, {} AS at, {} AS n, ''::text AS label".format(*totals)
        return Query(f"SELECT {outputs} FROM {source}{self.where(items, scope)}", 1)

    def _aggregate(self, items: Sequence[Item]) -> str:
        alias = self.pick(*items).alias
        return self.pick(
            *["count(*)::int"] * 3,
            f"(sum({alias}.at) % 100003)::int",
            f"{self.pick('min', 'max')}({alias}.{self.pick('id', 'at')})",
            f"count(DISTINCT {alias}.n)::int",
            f"(count(*) FILTER (WHERE {alias}.n > 9))::int",
        )

    def _grouped(self, scope: Scope) -> Query:
        items, source, _ = self._source(scope)
        n, label = f"{self.pick(*items).alias}.n", f"{self.pick(*items).alias}.label"
        groups = self.pick("{}, {}", "ROLLUP ({}, {})", "CUBE ({}, {})", "GROUPING SETS ({}, {})")
        outputs = f"{self._aggregate(items)} AS id, {self._aggregate(items)} AS at, {n}, {label}"
        having = " HAVING count(*) > 2" if self.chance(0.2) else ""
        where = self.where(items, scope)
        sql = f"SELECT {outputs} FROM {source}{where} GROUP BY {groups.format(n, label)}{having}"
        return Query(sql, schema.NUMBERS * len(schema.LABELS))

    def _grouped_by_row(self, scope: Scope) -> Query:
        """In a total, the whole row is NULL, and so nobody has a right on it."""
        self.groups_whole_rows = True
        item = self.table(self.protected())
        check = self.pick("{}", "(SELECT {})").format(self.check(item, scope, by_row=True))
        outputs = f"count(*)::int AS id, min({item.alias}.at) AS at, {check}::int AS n"
        groups = self.pick("{}", "ROLLUP ({})", "GROUPING SETS ({}, ())").format(item.alias)
        source = f"{item.sql} WHERE {item.alias}.id < 100"
        return Query(f"SELECT {outputs}, ''::text AS label FROM {source} GROUP BY {groups}", 100)

    def _windowed(self, scope: Scope) -> Query:
        item = self.item(scope)
        t = item.alias
        call = self.pick("rank()", "dense_rank()", "count(*)", f"sum({t}.n)", f"max({t}.id)")
        partition = self.pick("", f"PARTITION BY {t}.n ", f"PARTITION BY {t}.label ")
        window = f"({call} OVER ({partition}ORDER BY {t}.{self.pick('id', 'at')}) % 1000)::int"
        outputs = f"{t}.id, {t}.at, {window} AS n, {t}.label"
        return Query(f"SELECT {outputs} FROM {item.sql}{self.where([item], scope)}", item.rows)

    def _distinct(self, scope: Scope) -> Query:
        item = self.item(scope)
        t, source = item.alias, item.sql + self.where([item], scope)
        if self.chance(0.5):
            return Query(f"SELECT DISTINCT 1 AS id, 1 AS at, {t}.n, {t}.label FROM {source}", 100)
        outputs = ", ".join(f"{t}.{column}" for column in COLUMNS)
        sql = f"(SELECT DISTINCT ON (n) {outputs} FROM {source} ORDER BY n, id, at, label)"
        return Query(sql, schema.NUMBERS + 1, item.keys)

    def _with(self, scope: Scope) -> Query:
        name, named = self._name(), self.query(scope.deeper())
        how = self.pick("", "MATERIALIZED ", "NOT MATERIALIZED ")
        body = self.sortable(replace(scope.deeper(), named=(*scope.named, (name, named))))
        return replace(body, sql=f"WITH {name} AS {how}({named.sql}) {body.sql}")

    def _recursive(self, scope: Scope) -> Query:
        name, item = self._name(), self.table(self.protected())
        outputs = ", ".join(f"{item.alias}.{column}" for column in COLUMNS)
        step = f"{item.alias}.id BETWEEN {name}.id * 4 AND {name}.id * 4 + 1"
        sql = f"""WITH RECURSIVE {name} AS (SELECT id, at, n, label FROM {schema.DAYS.name} UNION \
SELECT {outputs} FROM {name} JOIN {item.sql} ON {step}) SELECT * FROM {name}"""
        self.joins_many_rows = True
        return Query(sql, 200)

    def _report(self, scope: Scope) -> Query:
        """A query that computes a number for each of a few rows."""
        item = self._small_item(scope)
        self.rescans = True
        t, figure = item.alias, self._scalar(scope.deeper([item]))
        return Query(f"SELECT {t}.id, {t}.at, {figure} AS n, {t}.label FROM {item.sql}", item.rows)

    def _for_each_value(self, scope: Scope) -> Query:
        """The rows, or the first rows, for each of a few values of a bound column."""
        item = self.table(self.protected())
        assert item.table
        table, values_alias = item.table, self._name()
        names = [name for name, kind in table.bound.items() if not kind.endswith("[]")]
        name = self.pick(*names[1:], *[each for each in names if each in CONTAINERS] * 3, names[-1])
        column, kind = next(iter(cells.types(table.binding, name).items()))
        kind = "public.word" if kind == "word" else kind
        values = [contents.likely_value(self.random, table, name) for _ in range(5)]
        listed = ", ".join(f"({literal(each.partition('/')[0])}::{kind})" for each in values)
        where = self.where([item], replace(scope, depth=DEEPEST))
        where += f" {'AND' if where else 'WHERE'} {item.alias}.{column} = {values_alias}.value"
        outputs = ", ".join(f"{item.alias}.{each}" for each in COLUMNS)
        query = Query(f"SELECT {outputs} FROM {item.sql}{where}", item.rows, item.keys)
        rest = self.pick("", " OFFSET 0", f" {self.order(query)} LIMIT 3")
        inner = self._subquery(replace(query, sql=query.sql + rest))
        source = f"(VALUES {listed}, (NULL)) {values_alias} (value), LATERAL {inner.sql}"
        return Query(f"SELECT {inner.alias}.* FROM {source}", item.rows)

    # What FROM lists

    def protected(self) -> Table:
        return self.pick(*schema.PROTECTED)

    def table(self, table: Table) -> Item:
        alias = self._name()
        return Item(alias, f"{table.name} {alias}", table.rows, ("id", "at"), table)

    def item(self, scope: Scope) -> Item:
        if scope.named and self.chance(0.6):
            (name, query), alias = self.pick(*scope.named), self._name()
            return Item(alias, f"{name} {alias}", query.rows, query.keys)
        if scope.depth < DEEPEST and self.chance(0.2 / (1 + scope.depth)):
            return self._subquery(self.query(scope.deeper()))
        if self._outer_users(scope) and self.chance(0.7):
            # Only on these does the scan itself answer for another user at each rescan.
            return self.table(self.pick(*(each for each in schema.PROTECTED if not each.enforced)))
        return self.table(schema.LINKS if self.chance(0.06) else self.protected())

    def _relative_of(self, item: Item) -> Item | None:
        """Often a table that the item's rows point to, or a child table that points to them."""
        relatives = [
            table
            for table in schema.PROTECTED
            if item.table and (_pointers(table, item.table) or _pointers(item.table, table))
        ]
        return self.table(self.pick(*relatives)) if relatives and self.chance(0.6) else None

    def _subquery(self, query: Query) -> Item:
        alias = self._name()
        return Item(alias, f"({query.sql}) {alias}", query.rows, query.keys)

    def _small_item(self, scope: Scope) -> Item:
        if self.chance(0.75):
            return self.table(self.pick(schema.DAYS, schema.PEOPLE))
        query, rows = self._filtered(scope.deeper()), self.pick(2, 3, 6)
        sql = f"{query.sql} {self.order(query)} LIMIT {rows}"
        return self._subquery(Query(sql, rows, query.keys))

    # Conditions

    def where(self, items: Sequence[Item], scope: Scope) -> str:
        count = self.pick(0, 1, 1, 1, 1, 2) if scope.outer else self.pick(0, 0, 0, 1, 1, 2)
        conditions = [self.condition(items, scope) for _ in range(count)]
        for item in items:
            if item.table and not item.table.enforced and self.chance(0.85):
                conditions.insert(0, self.check(item, scope, by_row=True))
        return f" WHERE {' AND '.join(conditions)}" if conditions else ""

    def condition(self, items: Sequence[Item], scope: Scope) -> str:
        item = self.pick(*items)
        if self.chance(0.1):
            one, other = self.condition(items, scope), self.condition(items, scope)
            return self.pick(f"({one} OR {other})", f"({one} OR {other})", f"NOT ({one})")
        if _can_be_checked(item) and self.chance(0.6 if item.table is schema.LINKS else 0.15):
            return self.check(item, scope)
        nests = 0.35 * len(scope.outer) if scope.outer else 0.25 / (1 + scope.depth)
        if scope.depth < DEEPEST and self.chance(nests):
            return self._sublink(item, items, scope)
        return self.simple_condition(item, scope)

    def simple_condition(self, item: Item, scope: Scope) -> str:
        if item.table and item.table.bound and self.chance(0.25):
            return self._on_bound_column(item.alias, item.table)
        return self._comparison(item, scope)

    def _comparison(self, item: Item, scope: Scope) -> str:
        t, small = item.alias, self.small_number(scope)
        operator = self.pick("<", "<=", ">", ">=")
        return self.pick(
            f"{t}.id {operator} {small} * 120",
            f"{t}.at {operator} {small} * {120 * schema.AT_STEP}",
            f"{t}.id BETWEEN {small} * 40 AND {small} * 40 + {self.pick(5, 100, 900)}",
            f"{t}.id % {self.pick(2, 3, 7)} = {small} % 2",
            f"{t}.n {self.pick('=', '<>', operator)} {small}",
            f"{t}.id IN ({small}, 77, 901, 1400)",
            self.pick(
                f"{t}.n IS {self.pick('', 'NOT ')}NULL",
                f"{t}.label {self.pick('=', '<>', '>')} {literal(self.pick(*schema.LABELS))}",
                f"{t}.label LIKE 'b%'",
            ),
        )

    def _on_bound_column(self, alias: str, table: Table) -> str:
        name = self.pick(*table.bound)
        column = f"{alias}.{name}"
        values = [contents.likely_value(self.random, table, name) for _ in range(2)]
        if table.bound[name].endswith("[]"):
            return f"{column} {self.pick('@>', '&&')} '{{{values[0]}}}'"
        if self.chance(0.2):
            return f"{column} IS {self.pick('', 'NOT ')}NULL"
        # Of a key in two columns, this takes the first.
        one, other = (literal(value.partition("/")[0]) for value in values)
        return f"{column} " + self.pick(
            *[f"= {one}"] * 2, f"IN ({one}, {other})", f"> {one}", f"<> {one}"
        )

    def _sublink(self, item: Item, items: Sequence[Item], scope: Scope) -> str:
        inner = scope.deeper(items)
        form = self.pick("IN", "NOT IN", "NOT IN", "EXISTS", "EXISTS", "scalar")
        if form == "scalar":
            return (
                f"{item.alias}.{self.pick('id', 'at')} {self.pick('<', '>')} {self._scalar(inner)}"
            )
        self.joins_many_rows = True
        if form == "EXISTS":
            # It may run for each outer row, so it gets no subqueries of its own.
            inner = replace(inner, depth=DEEPEST)
        other = self.table(schema.LINKS) if self.chance(0.25) else self.item(inner)
        if form == "EXISTS":
            other = self._relative_of(item) or other
            conditions = f"{self._match(other, item)} AND {self.condition([other], inner)}"
            return f"{self.pick('', 'NOT ')}EXISTS (SELECT FROM {other.sql} WHERE {conditions})"
        where = self.where([other], inner)
        if inner.outer and self.chance(0.6):
            where = f" WHERE {self._comparison(other, inner)}"
        return f"{item.alias}.id {form} (SELECT {other.alias}.id FROM {other.sql}{where})"

    def check(self, item: Item, scope: Scope, by_row: bool = False) -> str:
        """A call of `has_right` on the item's row, or on a reference."""
        assert item.table
        target = item.alias
        if item.table.reference_column:
            target = f"{item.alias}.{item.table.reference_column}"
        elif not by_row and item.table.binding.keyed and self.chance(0.05):
            target = f"'{item.table.name}:' || {item.alias}.key"
        right = literal(self.pick("read", *schema.RIGHTS))
        if scope.outer and self.chance(0.1):
            rights = ", ".join(map(literal, schema.RIGHTS))
            right = f"(ARRAY[{rights}])[{self.small_number(scope)} % 4]"
        if (users := self._outer_users(scope)) and self.chance(0.9):
            user = self.pick(*users)
        elif self.has_parameters and self.chance(0.6):
            user = USER_PARAMETER
        elif item.table.user_column and not by_row and self.chance(0.3):
            user = f"{item.alias}.{item.table.user_column}"
        elif self.chance(0.6):
            user = f"{literal(self.pick(*schema.USERS))}::text"
        else:
            return f"has_right({right}, {target})"
        return f"has_right({user}, {right}, {target})"

    def _outer_users(self, scope: Scope) -> list[str]:
        tables = [(item.alias, item.table) for item in scope.outer if item.table]
        return [f"{alias}.{table.user_column}" for alias, table in tables if table.user_column]

    # Numbers

    def small_number(self, scope: Scope) -> str:
        """A number that is the same for all rows of the query. It may be NULL."""
        if scope.outer and self.chance(0.8):
            item = self.pick(scope.outer[0], *scope.outer)
            return f"({item.alias}.{self.pick('id', 'n')} % {schema.NUMBERS})"
        if self.has_parameters and self.chance(0.6):
            return NUMBER_PARAMETER
        return str(self.random.randrange(schema.NUMBERS))

    def value(self, items: Sequence[Item], scope: Scope) -> str:
        item = self.pick(*items)
        if _can_be_checked(item) and self.chance(0.25):
            return f"{self.check(item, scope)}::int"
        if scope.depth < DEEPEST and self.chance(0.3):
            return f"({self._sublink(item, items, scope)})::int"
        return f"{item.alias}.{self.pick('id', 'n')}"

    def _scalar(self, scope: Scope) -> str:
        """A subquery that gives one number."""
        small = [each for each in (schema.DAYS, schema.PEOPLE) if each.rows * scope.runs <= FEW]
        if scope.outer and scope.depth < DEEPEST and small and self.chance(0.6):
            item = self.table(small[-1])
            figure = self._scalar(scope.deeper([item]))
            return f"(SELECT (sum({figure} * {item.alias}.id) % 100003)::int FROM {item.sql})"
        item = self.item(scope)
        source = item.sql + self.where([item], scope)
        if self.chance(0.25):
            column = f"{item.alias}.{self.pick('id', 'at')}"
            return f"(SELECT {column} FROM {source} ORDER BY 1{self.pick('', ' DESC')} LIMIT 1)"
        return f"(SELECT {self._aggregate([item])} FROM {source})"


def _pointers(child: Table, parent: Table) -> list[str]:
    """The child table's parent and `also_read` columns that point to that table."""
    return [name for name, each in child.binding.pointers.items() if each.table == parent.name]


def _foreign_key_joins(child: Item, parent: Item) -> list[str]:
    if not child.table or not parent.table:
        return []
    joins = []
    keys = cells.types(parent.table.binding, "key") if parent.table.model else {}
    for column in _pointers(child.table, parent.table):
        pairs = zip(cells.types(child.table.binding, column), keys, strict=True)
        joins.append(" AND ".join(f"{child.alias}.{a} = {parent.alias}.{b}" for a, b in pairs))
    return joins


def _can_be_checked(item: Item) -> bool:
    return item.table is not None and bool(item.table.model or item.table.reference_column)
