"""The check for unearned rights finds them, if a change that the rules refuse is let through."""

from random import Random

import pytest

from tests.support.reference.entitlement import unearned
from tests.support.reference.evaluator import Evaluator
from tests.support.reference.everyday_changes import telling_change
from tests.support.reference.extras import EXTRAS
from tests.support.reference.generator import generate
from tests.support.reference.verdict import Verdict

GIVING = (
    *("unrequire", "granting needs", "leaving a filter", "to_add", "upsert that updates"),
    *("contributed", "setting contributed", "reassign"),
)
"""Rules without which a user could give rights."""


@pytest.mark.parametrize("rule", GIVING)
def test_a_missing_rule_is_caught(rule):
    def faults():
        for seed in range(30):
            rules = Evaluator(generate(seed, ["realms"], True, ["columns"], extras=EXTRAS))
            change = telling_change(Random(seed), rules, rule, allows=False)
            for user in rules.users if change else ():
                verdict = Verdict(rules, user, change, "keep")
                if (rule, False) in verdict.exercised(is_done=False):
                    yield from unearned(rules, verdict.after, user)

    assert any(faults())
