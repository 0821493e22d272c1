"""Ask many random questions, and count the outcomes."""

import warnings
from collections import Counter

from . import counts, general, solvable
from .questions import WRONG, Dice, judge

FAMILIES = [
    *[general.from_grammar] * 10,
    *[counts.birth_and_death] * 3,
    counts.near_critical,
    counts.absorbing_ends,
    counts.catastrophes,
    solvable.bursts,
    solvable.queue,
    solvable.ruin,
    solvable.ageing,
    solvable.like_steps,
]


def question(seed):
    with warnings.catch_warnings(action="ignore"):
        return FAMILIES[seed % len(FAMILIES)](Dice(seed))


def ask(seeds):
    """Return the count of each outcome, and a report that reproduces every silent fault."""
    outcomes = Counter()
    faults = []
    for seed in seeds:
        outcome, seen = judge(asked := question(seed))
        outcomes[outcome] += 1
        if outcome == WRONG:
            faults.append(f"seed {seed}: {seen}\n{asked}")
    return outcomes, "\n\n".join(faults)
