"""Size limits: larger input is refused with 54000, and smaller input takes linear resources."""

import pytest

from tests.support.any_model import MODELS_WITH_ROW_ACLS, STRATEGIES, A, world_fixture
from tests.support.harness import refused
from tests.support.measure import memory_of, pages_touched

world = world_fixture(("realms",))

KEY_BYTES, LEVELS, ENTRIES, IMPORT_BYTES = 512, 1000, 100_000, 256 << 20
MEGABYTE = 1 << 20


def acl(entries):
    """The SQL for an ACL of that many different entries."""
    return f"""(
        SELECT jsonb_agg(jsonb_build_object('who', 'user:carol', 'rights',
            jsonb_build_object('upload_limit', jsonb_build_object('max_bytes', n))))
        FROM generate_series(1, {entries}) n)"""


def chain(kind, levels, name="n"):
    """A statement that makes `<name>1` to `<name><levels>`, each under the one before."""
    this, above = f"'{kind}:{name}' || n", f"'{kind}:{name}' || nullif(n - 1, 0)"
    calls = f"rights.create({this}, parent => {above})"
    if kind == "group":
        calls = f"rights.create({this}), CASE WHEN n > 1 THEN rights.link({above}, {this}) END"
    return f"SELECT {calls} FROM generate_series(1, {levels}) n"


def put(kind, node, under):
    if kind == "group":
        return f"SELECT rights.link('group:{under}', 'group:{node}')"
    return f"SELECT rights.move('{kind}:{node}', '{kind}:{under}')"


def test_the_length_of_a_key_in_bytes(world):
    longest = "é" * (KEY_BYTES // 2)
    world.db.run("SELECT rights.create('user:' || %s)", [longest])
    world.db.run("SELECT rights.grant('read', 'pool:a', 'user:' || %s)", [longest])
    assert world.seen(longest) == A
    for call in (
        "rights.create('user:' || %s)",
        "rights.grant('read', 'pool:' || %s, 'user:bob')",
        "rights.grant('read', 'pool:a', 'user:bob', objecttypes => ARRAY[%s])",
        'rights.define_preset(%s, \'{"rights": {"read": {}}}\')',
        "has_right('read', 'items:' || %s)",
    ):
        with refused("54000") as error:
            world.db.run(f"SELECT {call}", [longest + "x"])
        assert str(KEY_BYTES) in error.message + error.detail


def test_a_huge_value_is_not_echoed_or_compared_letter_by_letter(world):
    for call in ("rights.create(%s)", "has_right(%s, 'items:1')", "rights.act_as(%s)"):
        with refused("54000", "22023", "42704") as error:
            world.db.run(f"SELECT {call}", ["x" * 10 * MEGABYTE])
        assert len(error.message + error.detail + error.hint) < 10_000, call


def test_an_overlong_value_in_a_row_gains_nothing_and_stops_no_scan(world):
    world.db.run("INSERT INTO items VALUES (10, repeat('a', 5000))")
    for strategy in STRATEGIES:
        world.db.run(f"SET pg_rights.strategy = {strategy}")
        assert world.seen("alice") == A


@pytest.mark.parametrize("kind", ["pool", "collection", "group"])
def test_the_depth_of_a_hierarchy(world, kind):
    db = world.db
    db.run(chain(kind, LEVELS))
    db.run(chain(kind, 2, "m"))
    for too_deep in (put(kind, "m1", f"n{LEVELS - 1}"), put(kind, "n1", "m1")):
        with refused("54000"):
            db.run(too_deep)
    db.run(put(kind, "m1", f"n{LEVELS - 2}"))

    if kind == "group":
        db.run(f"SELECT rights.link('group:m2', 'user:carol'), {world.granting('n1', 'a')}")
        assert world.seen("carol") == A
    else:
        with refused("54000"):
            db.run(f"SELECT rights.create('{kind}:deeper', parent => '{kind}:m2')")
        db.run(f"SELECT rights.grant('bag_read', '{kind}:n1', 'user:carol')")
        assert db.one(f"SELECT has_right('carol', 'bag_read', '{kind}:m2')")
        assert db.one(f"SELECT count(*) FROM rights.tree('{kind}:n1')") > LEVELS
        db.run(f"SELECT rights.drop('{kind}:n1', cascade => true)")


def test_moves_count_towards_the_depth_only_while_they_stand(world):
    db, half = world.db, LEVELS // 2
    db.run(chain("pool", half))
    db.run(chain("pool", half, "m"))
    for _ in range(3):
        db.run(put("pool", "m1", f"n{half}"))
        with refused("54000"):
            db.run(put("pool", "n1", "a"))
        db.run(put("pool", "m1", "/"))
    db.run(put("pool", "n1", "a"))
    with refused("54000"):
        db.run(put("pool", "m1", f"n{half}"))


def test_the_entries_of_an_acl(world):
    with refused("54000"):
        world.db.run(f"SELECT rights.set_acl('pool:c', {acl(ENTRIES + 1)})")
    world.db.run(f"SELECT rights.set_acl('pool:c', {acl(ENTRIES)})")
    with refused("54000"):
        world.grant("alice", "c")
    wanted = f'{{"upload_limit": {{"max_bytes": {ENTRIES}}}}}'
    assert world.db.one("SELECT rights.allows('carol', %s::jsonb, 'items:7')", [wanted])


def test_the_size_of_an_import(db):
    db.run("SET jit = off")
    peak = memory_of(db, "VmHWM")
    # The text is made while the statement runs, so that the plan holds no copy of it.
    with refused("54000"):
        document = f"repeat(repeat('[', 1024), (SELECT {IMPORT_BYTES // 1024 + 1}))"
        db.run(f"SELECT * FROM rights.import({document})")
    assert memory_of(db, "VmHWM") - peak < IMPORT_BYTES * 1.5


def test_deeply_nested_json(world):
    nested = "(repeat('[', 5000) || repeat(']', 5000))"
    for call in (
        f"set_acl('pool:a', {nested}::jsonb)",
        f"configure('system', jsonb_build_object('asset_versions', {nested}::jsonb))",
        f"allows({nested}::jsonb, 'items:1')",
        f"define_right({nested}::jsonb, '{{pool}}')",
        f"import({nested})",
    ):
        with refused("54000", "22023"):
            world.db.run(f"SELECT rights.{call}")


@pytest.mark.parametrize("model", MODELS_WITH_ROW_ACLS)
def test_a_chain_of_rows_has_no_limit(db, model):
    depth = 50_000
    db.run(f"""
        CREATE TABLE steps (id int PRIMARY KEY, parent int);
        INSERT INTO steps SELECT n, nullif(n - 1, 0) FROM generate_series(1, {depth}) n;
        CREATE INDEX ON steps (parent);
        SELECT rights.protect('steps', parent => 'parent', model => '{model}');
        SELECT rights.create('user:alice')""")
    db.run(
        "SELECT rights.grant(%s, 'steps:1', 'user:alice')",
        ["read" if model == "realms" else "viewer"],
    )
    for strategy in STRATEGIES:
        with db.as_user("alice") as s:
            s.run(f"SET LOCAL pg_rights.strategy = {strategy}")
            assert s.one(f"SELECT has_right('read', 'steps:{depth}')")
    with db.as_user("alice") as s:
        assert s.one("SELECT count(*) FROM steps") == depth
    assert db.col(f"SELECT rights.who_can('read', 'steps:{depth}')") == ["alice"]


def test_groups_with_very_many_paths_between_them(world):
    # Each of two groups is in both of the pair above it, which makes 2 ** 60 paths to the top.
    world.db.run("""
        SELECT rights.create('group:' || side || n)
        FROM generate_series(0, 60) n, unnest('{l,r}'::text[]) side;
        SELECT rights.link('group:' || above || n - 1, 'group:' || below || n)
        FROM generate_series(1, 60) n, unnest('{l,r}'::text[]) above, unnest('{l,r}'::text[]) below;
        SELECT rights.link('group:l60', 'user:carol')""")
    world.grant("r0", "a")
    assert world.seen("carol") == A
    assert "carol" in world.db.col("SELECT rights.who_can('read', 'items:1')")


@pytest.mark.parametrize(
    "work",
    [
        "SELECT rights.create('user:#_' || n) FROM generate_series(1, #) n",
        "SELECT rights.grant('read', 'items:' || id, 'user:carol') FROM items WHERE title = '#'",
        "SELECT rights.grant('read', 'pool:#', reference) FROM rights.users WHERE label = '#'",
        "SELECT rights.link('group:#', reference) FROM rights.users WHERE label = '#'",
        f"SELECT rights.set_acl('pool:#', {acl('#')})",
    ],
    ids=["users", "grants on rows", "grants on one pool", "members", "one acl"],
)
def test_work_grows_in_line_with_the_input(world, work):
    pages = {}
    for size in (500, 2000):
        world.db.run(f"""
            SELECT rights.create('pool:{size}'), rights.create('group:{size}');
            SELECT rights.create('user:{size}.' || n, label => '{size}')
            FROM generate_series(1, {size}) n;
            INSERT INTO items SELECT {size} + n, 'c', {size} FROM generate_series(1, {size}) n""")
        pages[size] = pages_touched(world.db, work.replace("#", str(size)))
    assert pages[2000] < 1.5 * 4 * pages[500]


def test_memory_grows_in_line_with_an_acl(world):
    growth = {}
    for size in (5000, 20_000):
        s = world.db.connect()
        s.run(f"SET jit = off; SELECT rights.create('pool:{size}')")
        peak = memory_of(s, "VmHWM")
        s.run(f"SELECT rights.set_acl('pool:{size}', {acl(size)})")
        growth[size] = memory_of(s, "VmHWM") - peak
    assert growth[20_000] < 1.5 * 4 * growth[5000]
