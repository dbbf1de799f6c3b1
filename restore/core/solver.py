"""What the driver asks of a solver, and what a solver may know of the run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from .controls import Controls
from .problem import Iterate, Problem
from .result import Record
from .workers import Workers


@dataclass(frozen=True)
class Run:
    """A solver reads this to pace its work. Only the driver writes to it, and only the driver stops."""

    controls: Controls
    workers: Workers
    #: The stopping test's finding for each iterate so far.
    history: list[Record] = field(default_factory=list)


@dataclass(frozen=True)
class Solver(ABC):
    """A frozen set of options that yields iterates."""

    #: What ``max_iter=None`` stands for.
    iteration_limit: ClassVar[int] = 10_000
    #: The run has stalled when neither the objective nor the optimality sets a record for this long.
    patience: ClassVar[int] = 100

    def check(self, problem: Problem) -> None:  # noqa: B027 (most solvers take every problem)
        """Raise ValueError, naming a method that can, if this one cannot take ``problem``."""

    @abstractmethod
    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        """Yield at least one iterate, and go on while progress is possible. Returning means stalled."""
