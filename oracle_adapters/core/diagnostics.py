"""Everything that safeset has to say about a study besides its result, and the one table of what may be said.

A doubt is evidence that labels may be wrong. A healthy study draws none, and nothing is signed while one is open. Any
other diagnostic is a note, and blocks nothing.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Diagnostic:
    kind: str
    """A short fixed name for programs, such as "no-effect". A simulator may send kinds that `KINDS` does not list."""
    text: str
    """What was seen in this study, and which key settles it."""
    contests: bool = False
    """Set on a doubt about one query that is a violation under the other reading, and so never counts as evidence."""

    @property
    def is_doubt(self) -> bool:
        """A kind that safeset does not know is a doubt."""
        return self.kind not in KINDS or KINDS[self.kind].is_doubt

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Kind:
    is_doubt: bool
    meaning: str
    """What was seen and how to close it, for the manual."""
    leads: bool = True
    """It stands beside the verdict, and raises a Python warning."""


WARNING = "warning"
"""The kind of a plain text that a model gives with its result."""

_DOUBTS = {
    "numerics": "Finer settings give other results. Use the settings that the doubt names, or leave them unset.",
    "chaos": "A change of theta in its seventh digit moves the robustness. Judge a shorter window, or an average.",
    "ignored-step": "An FMU advances by its own step, whatever is asked. Set `step` to that step.",
    "not-repeatable": "One theta gave two results. Fix the model's seed, or declare a seed in `[uncertain]`.",
    "no-effect": "A parameter changes none of the results. Make it reach the model, or take it out of the study.",
    "overridden": "An FMU overwrites a parameter as it starts. Set the parameter that holds the initial value.",
    "out-of-range": "A range passes a limit that the FMU declares. Narrow the range.",
    "model-warnings": "The model warned in a simulation that was labelled safe. Mend the cause, or narrow the box.",
    "short-trace": "A safe verdict rests on a trace that is shorter than others. Set `duration`.",
    "start-time": "A trace starts late, and nothing says where its windows count from. Set `start_time`.",
    "first-sample": "A signal changes, but is judged at its first sample only. Cover it with `always`.",
    "sign": "A safe label came with a negative robustness. Check the oracle's signs.",
    "input-time": "An input changes only outside the simulated time. Change its times, or simulate for longer.",
    "input-sampling": "An input changes faster than the FMU's step can follow. Set a shorter `step`.",
    "clock": "An FMU's clock ticks between two steps, and so too late. Set a `step` that divides the ticks' times.",
    "template": "A template has a place that the program may misread, or that theta does not reach. Mend that line.",
    "stale-labels": "Labels were taken over from a model that has since changed. Name their log as `previous`.",
    "changed-model": "The model no longer gives the log's answers. Put the old one back, or start a new log.",
    "changed-program": "A program changed before the run was resumed. Start a new log.",
    "dependent-runs": "A random model gave the same results in the same order twice. Seed each worker differently.",
    "untriggered": "No query made an implication's antecedent hold. Make the model reach that case.",
    "measure": "An early release began the log, with other weights for a range's ends. Start a new log from it.",
}

_LEADING_NOTES = {
    "unfinished": "The run is not finished. Resume it.",
    "few-labels": "There are too few labels, or labels of one class only, to draw a boundary.",
    "contradiction": "The map disagrees with labels that it was given.",
    "departure": "Some queries were answered at other values than those asked, or were changed later.",
    "level-exceeded": "Points that the map calls safe fail more often than `failure_probability` allows.",
    "random-failures": "Simulations of a random model fail, so the map is learned slowly there.",
    "unanswered": "Queries without a verdict lie in the region that the map calls safe.",
    "failures": "Simulations failed. A failure never counts as safe.",
    "no-verdict": "People could not tell for some cases. Such a case never counts as safe.",
}

_NOTES = {
    WARNING: "The model said something while it simulated one query.",
    "untested": "Trial simulations failed or gave labels alone, so a check of the model could not be made.",
    "reuse": "An FMU keeps state after a reset or in its process. Queries get new ones, which is slower.",
    "few-samples": "An FMU takes fewer than ten steps. If it has a life between them, set a shorter `step`.",
    "fixed-step": "An FMU is run at another step than the fixed one that it declares.",
    "first-guess": "A parameter is only a first guess for the FMU's initialization.",
    "idle-input": "Nothing drives an input or a clock of the FMU. Give it a signal in `inputs` if it needs one.",
    "input-held": "An input's table does not cover the simulated time, so its first and last values are held.",
    "input-undefined": "An input cannot be computed at a corner of the box, so queries there will fail.",
    "invalid-xml": "An FMU's description fails XML validation. The FMU is run all the same.",
    "stray-binding": "An SSP system binds values to names that it does not have.",
    "stdin-only": "A parameter has no placeholder, so the program gets it on stdin only.",
    "empty-cells": "A signal is written at a slower rate than others, and is held between its samples.",
    "preview": "The preview for a person fails.",
    "fixed-seed": 'A parameter is fixed at the text "seed". Move it to `[uncertain]` for a fresh seed in each run.',
    "large-budget": "The budget is larger than the surrogate can use. Spend the rest on validation or the guarantee.",
    "unread-column": "A column of the initial table seems to hold verdicts. Name it `label` to have it read.",
    "other-model": "The log or table that `initial` names is of another model, so it only guides the queries.",
    "set-up": "The log holds a note from before the first query.",
    "stopped": "The run stopped at a counterexample, so its map is rough.",
    "carried": "An earlier log brought more labels than this run can use.",
    "holes": "The fitted boundary includes points that were not found safe, so a hole is carved round each.",
    "revision": "The run was resumed with another revision of an algorithm.",
    "idle-workers": "There are more workers than queries at a time. Raise `batch`.",
    "lyapunov": "No Lyapunov function could be fitted, so the run went on without one.",
}

KINDS: dict[str, Kind] = {
    **{kind: Kind(True, meaning) for kind, meaning in _DOUBTS.items()},
    **{kind: Kind(False, meaning) for kind, meaning in _LEADING_NOTES.items()},
    **{kind: Kind(False, meaning, leads=False) for kind, meaning in _NOTES.items()},
}
