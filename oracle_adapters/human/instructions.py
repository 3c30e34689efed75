"""What a labeller is told and what they can say, whichever way they are asked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from oracle_adapters.core.domain import Domain
from oracle_adapters.core.errors import InputError, suggest
from oracle_adapters.core.outcome import Outcome
from oracle_adapters.core.parameter import Choice, Parameter, Theta, spelled
from oracle_adapters.core.trace import Trace
from oracle_adapters.human.vocabulary import Vocabulary
from oracle_adapters.support.running.runner import Answer, Job, Outlook, RunOptions
from oracle_adapters.support.tables import numerals
from oracle_adapters.support.tables.table import choice_in

SAMPLE_RULE = (
    "A random sample that is tested at other values than those asked counts as a violation, even if it is safe."
)

_NO_BOX = Domain(())


@dataclass(frozen=True)
class ParameterValue:
    """One parameter of a case. Without a box, there is no range."""

    name: str
    value: str
    unit: str = ""
    low: str = ""
    high: str = ""
    position: float | None = None


@dataclass(frozen=True)
class Instructions:
    question: str
    labeller: str
    """The name to log for someone who gives none."""
    parameters: Domain = _NO_BOX
    words: Vocabulary = field(default_factory=Vocabulary)
    is_logged: bool = False
    """The answers go to a run, which can keep a test that was made elsewhere than asked."""

    def tested(self, typed: Mapping[str, str], asked: Theta | None = None) -> Theta:
        """The point with the values that a person has typed. A test of their own needs them all."""
        if typed and not self.is_logged:
            raise InputError("Only the case that is asked can be answered here.")
        known, point = self.parameters.by_name, dict(asked or self.parameters.fixed)
        for name, text in typed.items():
            if name not in known:
                raise InputError(f'"{name}" is not a parameter.{suggest(name, known)}')
            if not known[name].is_ordered:
                point[name] = known[name].value_of(choice_in(text, known[name], name))
                continue
            if "," in text and numerals.is_ambiguous(text):
                raise InputError(f'{name}: "{text}" could have decimals or thousands. Write it without the comma.')
            if (value := numerals.parse(text, numerals.decimal_mark(text) or ".")) is None:
                raise InputError(f'{name}: "{text}" is not a number.')
            # The value as it is shown stands for the one that was asked.
            if not asked or value != float(_parameter_value(known[name], asked[name]).value):
                point[name] = check_tested(known[name], value, name)
        if asked is None and (not known or known.keys() - point.keys()):
            raise InputError("A test of your own needs a value for each parameter.")
        return self.checked({name: point[name] for name in asked or known})

    def checked(self, tested: Theta, place: str = "") -> Theta:
        if broken := self.parameters.broken_by(tested):
            raise InputError(f'{place}{": t" if place else "T"}hese values break the constraint "{broken}".')
        return tested

    def readings(self, theta: Theta) -> list[ParameterValue]:
        known = self.parameters.by_name
        return [
            _parameter_value(known[name], value) if name in known else ParameterValue(name, spelled(value, ".6g"))
            for name, value in theta.items()
        ]


def check_tested(parameter: Parameter, value: float, place: str) -> float:
    if not parameter.min <= value <= parameter.max:
        raise InputError(f"{place}: {value:.12g} is outside the range, {parameter.min:.12g} to {parameter.max:.12g}.")
    if parameter.type == "int" and value % 1:
        raise InputError(f"{place}: {value:.12g} is not a whole number.")
    return int(value) if parameter.type == "int" else value


def answer_of(
    number: int,
    verdict: int,
    by: str,
    comment: str = "",
    trace: Trace | None = None,
    tested: Theta | None = None,
) -> Answer:
    outcome = Outcome(verdict, trace=trace) if verdict else None
    return Answer(number, "ok" if verdict else "skipped", outcome, comment, by, tested)


def withdrawal(job: Job, by: str) -> Answer:
    """Takes an answer back. A test that nobody asked for is dropped, as nobody could be made to answer it."""
    return Answer(job.id, "dropped" if job.volunteered else "pending", by=by)


def caution(job: Job | None, answer: Answer, options: RunOptions) -> str:
    """What a person must know before this answer is logged, so that they can still choose not to give it."""
    moved = job is not None and job.sample and answer.tested not in (None, job.theta)
    return f"{SAMPLE_RULE if moved else ''} {options.cost_of(answer)}".strip()


def outlook_in_words(outlook: Outlook) -> str:
    """Such as "Validation: 12 to 40 cases left". Empty where the run does not say."""
    if not outlook.phase:
        return ""
    count = str(outlook.most) if outlook.least == outlook.most else f"{outlook.least} to {outlook.most}"
    return f"{outlook.phase.capitalize()}: {count} {'case' if count == '1' else 'cases'} left"


def verdict_of(answer: Answer) -> int:
    return answer.outcome.label if answer.outcome else 0


def _parameter_value(parameter: Parameter, value: Choice) -> ParameterValue:
    if not parameter.is_ordered or isinstance(value, str):
        return ParameterValue(parameter.name, spelled(value), parameter.unit)
    # Five digits of the range, so that a narrow range far from zero still shows its cases apart.
    size = max(abs(parameter.min), abs(parameter.max)) / (parameter.max - parameter.min)
    digits = (
        16 if parameter.type == "int" else 15 if parameter.step else min(16, 5 + max(0, math.ceil(math.log10(size))))
    )
    position = parameter.distance(parameter.min, min(max(value, parameter.min), parameter.max))
    low, high = (f"{end:.12g}" for end in (parameter.min, parameter.max))
    return ParameterValue(parameter.name, f"{value:.{digits}g}", parameter.unit, low, high, position)
