"""The psycopg and PostGraphile examples work against the demo archive."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import pytest
from psycopg.errors import UndefinedObject
from psycopg_pool import ConnectionPool

from examples.psycopg import photos
from tests.support.harness import ROOT

EXAMPLES = ROOT / "examples"
SEES = {
    "alice": [1, 2, 3, 4, 5, 6, 8],
    "dev": [1, 2, 4],
    "erin": [1, 4, 5, 6],
    None: [1, 4],
}


@pytest.fixture
def archive(bare_db):
    bare_db.psql(EXAMPLES / "archive" / "archive.sql")
    return bare_db


def test_the_psycopg_example_runs(archive):
    command = [sys.executable, EXAMPLES / "psycopg" / "photos.py", archive.dsn("app")]
    assert subprocess.check_output(command, text=True).splitlines() == [
        f"alice sees {SEES['alice']}",
        f"dev sees {SEES['dev']}",
        f"a visitor sees {SEES[None]}",
        "bob adds a photo to press",
        "bob may not add a photo to legal",
    ]
    assert archive.rows("SELECT pool, owner FROM photos WHERE id >= 100") == [("press", "bob")]


def test_threads_that_share_a_pool_each_get_their_users_rows(archive):
    # Enough requests that psycopg prepares the query on each connection.
    users = list(SEES) * 25
    with ConnectionPool(archive.dsn("app"), min_size=2) as pool, ThreadPoolExecutor(4) as threads:
        answers = list(threads.map(lambda user: photos.photo_ids(pool, user), users))
    assert answers == [SEES[user] for user in users]


def test_a_connection_returns_to_the_pool_anonymous(archive):
    with ConnectionPool(archive.dsn("app"), min_size=1) as pool:

        def left_behind():
            with pool.connection() as connection:
                return connection.execute("SELECT rights.whoami(), count(*) FROM photos").fetchone()

        assert photos.photo_ids(pool, "alice") == SEES["alice"]
        assert left_behind() == (None, 2)
        assert not photos.add_photo(pool, "alice", "A contract", "legal")
        assert left_behind() == (None, 2)
        with pytest.raises(UndefinedObject):
            photos.photo_ids(pool, "nobody")
        assert left_behind() == (None, 2)


class GraphQL:
    """A client of the example's server."""

    def __init__(self, url, directory, environment):
        self.url, self.directory, self.environment = urlsplit(url), directory, environment

    def token(self, username, **environment):
        return subprocess.check_output(
            ["node", self.directory / "token.js", username],
            env=self.environment | environment,
            text=True,
        ).strip()

    def post(self, query, token=None):
        headers = {"Content-Type": "application/json"}
        if token:
            headers["Authorization"] = f"Bearer {token}"
        with closing(HTTPConnection(self.url.netloc, timeout=60)) as connection:
            connection.request("POST", self.url.path, json.dumps({"query": query}), headers)
            response = connection.getresponse()
            return response.status, json.load(response)

    def photo_ids(self, token):
        _, answer = self.post("{ allPhotos(orderBy: ID_ASC) { nodes { id } } }", token)
        assert "errors" not in answer, answer
        return [int(node["id"]) for node in answer["data"]["allPhotos"]["nodes"]]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A copy of the PostGraphile example, with the packages of its lock file."""
    directory = tmp_path_factory.mktemp("example") / "postgraphile"
    skip = shutil.ignore_patterns("node_modules")
    shutil.copytree(EXAMPLES / "postgraphile", directory, ignore=skip)
    options = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"]
    subprocess.run(["npm", "ci", *options], cwd=directory, check=True)
    return directory


@pytest.fixture
def graphql(archive, installed):
    socket = urlencode({"host": archive.cluster.directory})
    environment = archive.cluster.environment(archive.name, "app") | {
        "DATABASE_URL": f"postgres://app@localhost/{archive.name}?{socket}",
        "JWT_SECRET": "known only to this test",
        "PORT": "0",
    }
    command = ["node", installed / "server.js"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:"), "the server did not start"
            yield GraphQL(url, installed, environment)
        finally:
            server.terminate()


def test_postgraphile_gives_each_token_its_own_rows(graphql, archive):
    tokens = {user: user and graphql.token(user) for user in SEES}
    for _ in range(2):
        assert {user: graphql.photo_ids(token) for user, token in tokens.items()} == SEES

    archive.run("SELECT rights.unlink('group:newspapers', 'user:dev')")
    assert graphql.photo_ids(tokens["dev"]) == SEES[None]

    forged = graphql.token("alice", JWT_SECRET="a guess")
    status, answer = graphql.post("{ allPhotos { totalCount } }", forged)
    assert (status, answer.get("data")) == (401, None)


def test_postgraphile_refuses_a_forbidden_mutation(graphql, archive):
    bob, dev = graphql.token("bob"), graphql.token("dev")
    create = 'mutation { createPhoto(input: {photo: {title: "New", pool: "%s"}}) { photo {owner} }}'
    retitle = """mutation {
        updatePhotoById(input: {id: "2", photoPatch: {title: "Mine"}}) { photo { title } } }"""

    _, answer = graphql.post(create % "legal", bob)
    assert [error["errcode"] for error in answer["errors"]] == ["42501"]
    _, answer = graphql.post(retitle, dev)
    assert "No values were updated" in answer["errors"][0]["message"]
    assert archive.one("SELECT count(*) FROM photos WHERE title IN ('New', 'Mine')") == 0

    _, answer = graphql.post(create % "press", bob)
    assert answer == {"data": {"createPhoto": {"photo": {"owner": "bob"}}}}
    _, answer = graphql.post(retitle, bob)
    assert answer == {"data": {"updatePhotoById": {"photo": {"title": "Mine"}}}}
