#!/usr/bin/env python3
"""Lookups: does a write always find the entry that it made stale, though the rows it joins change too?

The model stands for the paths that sql/src/analysis/bind.rs chooses, and for `resolve::targets` and
`Finder` in cache-outbox/src/derived, which follow them after the commit.

The query joins three rows in a chain, 0 - 1 - 2. Row 0 holds the tenant, and row 2 a second id. A row
is linked into the chain or not, so an insert, a delete and an update of a join column are all a flip.
A trigger records the old and the new version of a row, and the linked one is the one that matters.
Three transactions each flip one or two rows. Loads repeat, and the relay takes changes in any order.

No entry may be stale once every change has been relayed. Before that, one may be. The model leaves
out how paths are derived from SQL, collations, other tenants, and a change that is relayed twice.
"""
import sys
from collections import deque, namedtuple
from itertools import combinations

ROWS = (0, 1, 2)
SETS = [frozenset(rows) for size in range(4) for rows in combinations(ROWS, size)]
# `changes` wait for their lookup, and `targets` counts those that have found the entry.
State = namedtuple("State", "db replica left open changes targets load cached")

# For each changed row, these are the rows that its lookup must find. The first is `Case::path_from`.
PATH_TO_THE_TENANT = {0: set(), 1: {0}, 2: {0, 1}}
A_PATH_FOR_EACH_ID = {0: {1, 2}, 1: {0, 2}, 2: {0, 1}}


def steps(s, answer, path=PATH_TO_THE_TENANT, in_trigger=False, on_replica=False,
          silent_cascade=False, records_old=True, widens=True):
    def commit(s, rows):
        db = s.db ^ rows
        return s._replace(db=db - {0} if silent_cascade and 1 in s.db - db else db)

    for rows in SETS[1:-1] if s.left else []:
        begun = s._replace(left=s.left - 1)
        if not in_trigger:
            changes = tuple(sorted([*s.changes, *(rows if records_old else rows - s.db)]))
            yield f"commit {set(rows)}", commit(begun._replace(changes=changes), rows)
        elif not any(rows & locked for locked, _ in s.open):
            found = any(path[row] <= s.db ^ rows for row in rows)
            yield f"write {set(rows)}", begun._replace(open=s.open | {(rows, found)})
    for rows, found in s.open:
        closed = s._replace(open=s.open - {(rows, found)}, targets=s.targets + found)
        yield f"commit {set(rows)}", commit(closed, rows)
    if on_replica:
        yield "the replica catches up", s._replace(replica=s.db)

    for at, row in enumerate(s.changes):
        taken = s._replace(changes=s.changes[:at] + s.changes[at + 1:])
        found = path[row] <= (s.replica if on_replica else s.db)
        outcome = "the entry" if found else "nothing"
        yield f"row {row} finds {outcome}", taken._replace(targets=s.targets + found)
        if path[row]:
            yield f"the lookup of row {row} fails", taken._replace(targets=s.targets + widens)
    if s.targets:
        # A load that is under way then has a dead stamp, which protocol.pml checks.
        yield "delete the guard", s._replace(targets=s.targets - 1, load=None, cached=None)

    if s.load is None and s.cached is None:
        yield "take tokens", s._replace(load=())
    elif s.load == ():
        yield "query", s._replace(load=(answer(s.db),))
    elif s.load:
        yield "store", s._replace(load=None, cached=s.load)


def stale_run(answer, **rules):
    """Gives the shortest run that ends with a stale entry, if any, and the number of states seen."""
    runs = {State(db, db, 3, frozenset(), (), 0, None, None): (f"linked {sorted(db)}",) for db in SETS}
    queue = deque(runs)
    while queue:
        s = queue.popleft()
        if not (s.open or s.changes or s.targets) and s.cached not in (None, (answer(s.db),)):
            return runs[s], len(runs)
        for step, following in steps(s, answer, **rules):
            if following not in runs:
                runs[following] = runs[s] + (step,)
                queue.append(following)
    return None, len(runs)


def inner_join(db):
    return len(db) == 3


def outer_join(db):
    return next(row for row in range(4) if row not in db)


def main():
    is_right = True
    # Each case but the first has a planted mistake.
    for label, mistake in [
        ("lookups after the commit, along the path to the tenant", {}),
        ("each id has a path of its own", dict(path=A_PATH_FOR_EACH_ID)),
        ("the lookup runs inside the trigger", dict(in_trigger=True)),
        ("the lookup runs on a replica", dict(on_replica=True)),
        ("a cascade raises nothing", dict(silent_cascade=True)),
        ("a trigger records only the new version of a row", dict(records_old=False)),
        ("a lookup that fails is not widened", dict(widens=False)),
    ]:
        runs, counts = zip(*(stale_run(answer, **mistake) for answer in (inner_join, outer_join)))
        run = next(filter(None, runs), None)
        if mistake:
            verdict = "caught" if run else "NOT CAUGHT"
        else:
            verdict = "COUNTEREXAMPLE" if run else "holds"
        print(f"{verdict:14} {sum(counts):>9} states  {label}")
        if run and not mistake:
            print("\n".join(run))
        is_right &= bool(run) == bool(mistake)
    return 0 if is_right else 1


sys.exit(main())
