"""One question that an analysis may answer, and the answers that have been worked out so far."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from threading import RLock
from types import GenericAlias
from typing import Any, Generic, Self, TypeVar

from sailmodels._parallel import Runner, one_blas_thread
from sailmodels.adjustment.adjustment_set import AdjustmentSet
from sailmodels.errors import NeedsRows, NotApplicable, SailError
from sailmodels.fitted.fit import Fit

from .adjustment import Adjustment
from .caution import Caution
from .plan import AnalysisPlan
from .repeated.adjusting import with_own_trajectories
from .rows import AnalysedRows

Result = TypeVar("Result")


@dataclass(frozen=True)
class Topic(Generic[Result]):
    """Its `name`, and the fields of its result, are in users' files. So a field that is added needs a default."""

    name: str
    title: str  # For a sentence that says it is missing.
    kind: Any  # Of its result: tables, arrays, plain values, and dataclasses of those. A table's index is not saved.
    compute: Callable[..., Result]  # From the `Adjustment`.
    check: Callable[[AnalysisPlan], None] | None = None  # It raises NotApplicable, with the reason.
    notes: "Callable[[Answers], Iterable[str]] | None" = None  # For the Methods.
    cautions: "Callable[[Answers], Iterable[Caution]] | None" = None

    def work_out(self, answers: "Answers") -> Result:
        return self.compute(answers.adjustment)


class DerivedTopic(Topic[Result]):
    """It is computed from the other `Answers`, so it needs no rows, and is not saved."""

    def work_out(self, answers: "Answers") -> Result:
        return self.compute(answers)


@dataclass(frozen=True)
class Question(Generic[Result]):
    """A topic that takes arguments. Each answer is kept, and saved, under their text."""

    topic: Topic[dict[str, Result]]
    compute: Callable[..., Result]  # From the `Answers` and the arguments.

    @staticmethod
    def of(
        name: str, kind: Any, compute: Callable[..., Result], check: Callable[[AnalysisPlan], None]
    ) -> "Question[Result]":
        return Question(_Asked(name, name, GenericAlias(dict, (str, kind)), dict, check), compute)

    def ask(self, answers: "Answers", *arguments: Any) -> Result:
        known, key = answers[self.topic], repr(arguments)
        if key not in known:
            with one_blas_thread:
                known[key] = self.compute(answers, *arguments)
        return known[key]


class _Asked(Topic[Result]):
    def work_out(self, answers: "Answers") -> Result:
        return self.compute()


class Answers:
    """Each is worked out when it is first asked for. A saved analysis has them all, and no rows."""

    def __init__(self, plan: AnalysisPlan, fit: Fit, adjustment_set: AdjustmentSet, runner: Runner) -> None:
        self.plan, self.fit, self.adjustment_set, self.runner = plan, fit, adjustment_set, runner
        self.options, self.exposure, self.usual = plan.options, plan.exposure, plan.exposure.usual
        self.design, self.family = fit.design, fit.family
        self.results: dict[str, Any] = {}
        self.failures: dict[str, str] = {}  # Why a topic that applies could not be worked out.
        self._adjustment: Adjustment | None = None
        self._locks: dict[str, RLock] = {}  # A thread waits for what another is working out.

    @classmethod
    def of(cls, adjustment: Adjustment) -> Self:
        answers = cls(adjustment.plan, adjustment.fit, adjustment.set, adjustment.runner)
        answers._adjustment = adjustment
        return answers

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_adjustment": None, "_locks": {}}

    @property
    def adjustment(self) -> Adjustment:
        """It needs the rows."""
        with self._locks.setdefault("(adjustment)", RLock()):
            if self._adjustment is None:
                rows = AnalysedRows(self.fit.sample, self.options)
                self._adjustment = with_own_trajectories(Adjustment(rows, self.fit, self.adjustment_set, self.runner))
            return self._adjustment

    def __getitem__(self, topic: Topic[Result]) -> Result:
        self.require(topic)
        with self._locks.setdefault(topic.name, RLock()):
            if topic.name in self.failures:
                raise SailError(self.failures[topic.name])
            if topic.name not in self.results:
                self._work_out(topic)
        result: Result = self.results[topic.name]
        return result

    def _work_out(self, topic: Topic[Any]) -> None:
        try:
            with one_blas_thread:
                self.results[topic.name] = topic.work_out(self)
        except (NotApplicable, NeedsRows):
            raise
        except SailError as error:
            self.failures[topic.name] = str(error)
            raise

    def require(self, topic: Topic[Any]) -> None:
        if topic.check:
            topic.check(self.plan)

    def applies(self, topic: Topic[Any]) -> bool:
        """By the plan alone."""
        try:
            self.require(topic)
        except NotApplicable:
            return False
        return True

    def obstacle(self, topic: Topic[Any]) -> SailError | None:
        """Why there is no answer: it does not apply, a file lacks it, or it failed."""
        try:
            self[topic]
        except SailError as error:
            return error
        return None

    def has(self, topic: Topic[Any]) -> bool:
        return self.obstacle(topic) is None
