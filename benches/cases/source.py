"""The three ways to read a workload's table: through pg_rights, through a rival, and unchecked."""

from dataclasses import dataclass

from benches.case import NO_CHECK, OURS
from benches.lab import APP, UNCHECKED
from benches.timing import Answer, timed
from benches.workload import Workload
from tests.support.harness import Session


@dataclass(frozen=True)
class Source:
    workload: Workload
    name: str
    """`OURS`, `NO_CHECK`, or one of the rival's views."""

    @property
    def role(self) -> str:
        return UNCHECKED if self.name == NO_CHECK else APP

    @property
    def relation(self) -> str:
        if self.name in (OURS, NO_CHECK):
            return self.workload.table
        return f"{self.workload.name}.{self.name}"

    def fill(self, statement: str) -> str:
        """Puts the relation in place of `{}`, and its parents' table in that of `{parents}`."""
        schema = "public" if self.name in (OURS, NO_CHECK) else self.workload.name
        return statement.format(self.relation, parents=f"{schema}.{self.workload.parent_table}")

    def naming(self, user: str) -> str:
        """The statement that names a user, given as SQL. Even with no check, one is sent."""
        return f"SELECT rights.act_as({user})" if self.name == OURS else self.workload.naming(user)

    def ask(self, session: Session, user: int, statement: str) -> Answer:
        """Names the user and runs the statement, in which `{}` is the relation. Both are timed."""
        return timed(session, self.naming(f"'{user}'"), self.fill(statement))


def check_same_rows(session: Session, workload: Workload, user: int, where: str = "true") -> None:
    """Fails unless the policy and the reference view show the user the same keys."""
    digest = f"SELECT count(*), sum(hashtextextended(id::text, 0)) FROM {{}} WHERE {where}"
    expected = Source(workload, "by_hash").ask(session, user, digest).rows
    Source(workload, OURS).ask(session, user, digest).checked(expected, f"the keys of user {user}")
