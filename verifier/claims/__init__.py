"""The one place where anything is signed. It reads and writes nothing.

1. Only simulations are evidence. A claim counts the runs that the model itself answered, at points that were drawn as
   the claim says. Maps, imported tables and older versions may propose a region, and prove nothing.
2. Every signed statement is a `Claim`: a population, a limit on how often an event happens in it, an exact test, and
   a part of the run's confidence. `decide` says whether it is shown, refuted or undecided.
3. An open doubt signs nothing. `conclude` turns the claims and the doubts into the run's `Verdict`, which is the only
   source of its exit status, its test results and its certified region.

Read `population.py`, `claim.py` and `verdict.py` in that order. `exact_tests.py` has the arithmetic.
"""
