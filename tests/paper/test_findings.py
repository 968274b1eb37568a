"""The reproduction neither agrees nor differs where it cannot tell."""

import pytest

from tonertu_fenicsx.paper.study import Findings


@pytest.mark.parametrize(
    ("kind", "quick", "outcome"),
    [
        ("steady", False, "agrees"),
        ("oscillating", False, "differs"),
        ("undecided", False, "undecided"),
        ("oscillating", True, "undecided"),
    ],
)
def test_a_claim_about_behaviour_follows_the_classifier(tmp_path, kind, quick, outcome):
    found = Findings(tmp_path, {}, quick)
    found.claim_of_behaviour("It ends steady", kind, kind, kind == "steady", needs_full=True)
    assert [verdict["outcome"] for verdict in found.verdicts] == [outcome]
