"""Every check of the calls, in order."""

from collections.abc import Callable

from kininfer.arrays import Array
from kininfer.kin.calls import KinCalls
from kininfer.kin.checking.called import Called
from kininfer.kin.checking.clustering import check_clustering
from kininfer.kin.checking.conflicts import check_between_classes, check_conflicts
from kininfer.kin.checking.consequences import with_findings, worst
from kininfer.kin.checking.held_out import check_held_out
from kininfer.kin.checking.ruled_out import check_hidden_parents, check_ruled_out
from kininfer.kin.checking.suspect_loci import check_without, find_suspects, with_suspects
from kininfer.kin.checking.unseen_errors import check_unseen_errors


def check_calls(called: Called, chromosomes: Array) -> Callable[[KinCalls], KinCalls]:
    """Run the checks that the data allow; return what adds their outcome to the calls."""
    suspects = find_suspects(called)
    findings = [
        *check_held_out(called, chromosomes),
        *check_without(called, suspects),
        *check_ruled_out(called),
        *check_hidden_parents(called),
        *check_conflicts(called),
        *check_unseen_errors(called),
        *check_between_classes(called),
        *check_clustering(called),
    ]
    return lambda calls: with_findings(with_suspects(calls, suspects), worst(findings))
