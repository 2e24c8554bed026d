"""A task tracker with many small projects, for tests of plans."""

from tests.support.harness import Database

PROJECTS, TASKS_EACH, COMMENTS_EACH = 200, 150, 2
TASKS = PROJECTS * TASKS_EACH
SEES = {"ann": range(3), "ben": range(10, 14), "max": range(PROJECTS - 10), "nil": range(0)}
"""The projects that each user reads."""


def load(db: Database) -> Database:
    """Task t is in the project t % PROJECTS. It has an owner column, which is not bound."""
    db.run(f"""
        CREATE TABLE projects (id int PRIMARY KEY, name text);
        CREATE TABLE tasks (id int PRIMARY KEY, project int, status int, at int, owner text)
            WITH (autovacuum_enabled = off);
        CREATE TABLE comments (id int PRIMARY KEY, task int, body text);
        INSERT INTO projects SELECT i, 'project' FROM generate_series(0, {PROJECTS - 1}) i;
        INSERT INTO tasks SELECT i, i % {PROJECTS}, i % 7, -i
            FROM generate_series(0, {TASKS - 1}) i;
        INSERT INTO comments SELECT i, i % {TASKS}, 'comment'
            FROM generate_series(0, {TASKS * COMMENTS_EACH - 1}) i;
        ALTER TABLE tasks ADD FOREIGN KEY (project) REFERENCES projects;
        ALTER TABLE comments ADD FOREIGN KEY (task) REFERENCES tasks;
        CREATE INDEX by_time ON tasks (project, at);
        CREATE INDEX by_status ON tasks (project, status);
        CREATE INDEX by_owner ON tasks (owner); CREATE INDEX ON comments (task);
        CREATE TABLE numbers AS SELECT id FROM projects;
        SELECT rights.protect('projects', pool => 'id'), rights.protect('tasks', pool => 'project');
        SELECT rights.protect_child('comments');
        SELECT rights.create('pool:' || id) FROM projects""")
    for user, projects in SEES.items():
        db.run("SELECT rights.create(%s)", [f"user:{user}"])
        db.run(
            "SELECT rights.grant('write', 'pool:' || i, %s) FROM unnest(%s::int[]) i",
            [f"user:{user}", list(projects)],
        )
    db.run("VACUUM ANALYZE projects, tasks, comments, numbers")
    return db


def tasks_of(user: str) -> int:
    return len(SEES[user]) * TASKS_EACH
