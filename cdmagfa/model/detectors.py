"""The detectors, each as the coefficients of the generic rule of arXiv:1103.1439.

    u[t] = R[t] h − Σ_s J[t,s] W x[s] − Σ_s Γ̂[t,s] x[s],    x[t+1] = f(u[t]),    x[0] = 0

A rule that is added to `BUILT_IN` can be simulated, solved and compared with no other change.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

from cdmagfa.model.arrays import Coefficient
from cdmagfa.model.transfer import SIGN, TANH, Transfer

if TYPE_CHECKING:
    from cdmagfa.model.system import System

T = TypeVar("T")


@dataclass(frozen=True)
class Stage:
    """What a rule may look at when it sets its coefficients."""

    index: int
    beta: float
    sigma2: float
    variance: Coefficient
    """V[t], the mean variance of a b behind x[t], if the rule has `uses_variance`."""
    response: float
    """g[t] = G[t,t−1] from density evolution, if the rule has `uses_response`."""
    previous_gain: Coefficient = 0.0
    """κ[t−1]."""


@dataclass(frozen=True)
class Step:
    """One stage's coefficients. The tuples run backwards in time, from x[t].

    A carry adds that multiple of the whole previous row. It lets a rule whose J or Γ̂ is a full
    triangle run without keeping old estimates.
    """

    matched_gain: Coefficient = 1.0
    cancellation: tuple[Coefficient, ...] = (1.0,)
    self_feedback: tuple[Coefficient, ...] = (-1.0,)
    residual_carry: Coefficient | None = None
    """The carry of R and J."""
    feedback_carry: Coefficient | None = None
    """The carry of Γ̂."""
    signal_gain: Coefficient = 1.0
    """κ, the multiple of a b that the receiver assumes in the field."""


@dataclass(frozen=True)
class Receiver(ABC):
    """Any detector: a `Rule`, or a `Recursion` of its own."""

    transfer: Transfer
    uses_variance: ClassVar[bool] = False
    uses_response: ClassVar[bool] = False
    reaction: ClassVar[Literal["kept", "cancelled"] | None] = None
    """Which stationary equations hold, if any. Density evolution is exact if it is cancelled."""
    markov: ClassVar[bool] = False
    """Whether u[t] is J[t,t] (a b + noise), with a noise that depends on x[t] alone."""

    def predictions(self, system: "System") -> tuple[str, ...]:
        """The methods that give its large-system BER here."""
        return ()

    @property
    def depth(self) -> int:
        """How many estimates a step reaches back over, x[t] included."""
        return 1

    @property
    def hears_first_stage(self) -> bool:
        """Whether R[0] ≠ 0."""
        return True

    def sharpness(self, sigma2: float) -> float:
        """c in tanh(c u)."""
        return 1 / sigma2


class Rule(Receiver):
    @abstractmethod
    def step(self, stage: Stage) -> Step: ...

    def predictions(self, system: "System") -> tuple[str, ...]:
        return ("gfa", "de") if system.channel.is_white else ("gfa",)

    @property
    def hears_first_stage(self) -> bool:
        return bool(self.step(Stage(0, 1.0, 1.0, 1.0, 0.0)).matched_gain)


class Recursion(Receiver):
    @abstractmethod
    def run(
        self, system: "System", codes: Any, received: Any, amplitudes: Any, stages: int
    ) -> Iterator[Any]:
        """Each stage's fields, estimates and estimator."""


@dataclass(frozen=True)
class Pic(Rule):
    """Parallel interference cancellation: u = h − W x + x."""

    reaction = "kept"

    def step(self, stage: Stage) -> Step:
        return Step()


@dataclass(frozen=True)
class OrcPic(Rule):
    """PIC minus its Onsager reaction o[t] = β g[t] (x[t−1] − o[t−1])."""

    uses_response = True
    reaction = "cancelled"

    def step(self, stage: Stage) -> Step:
        # With (Γ̂x)[t] = o[t] − x[t], the recursion reads o[t] = −β g[t] (Γ̂x)[t−1].
        # Density evolution's k̂ obeys the like: k̂[t] = 1 − β g[t] k̂[t−1].
        carry = -stage.beta * stage.response
        return Step(feedback_carry=carry, signal_gain=1 + carry * stage.previous_gain)


@dataclass(frozen=True)
class BeliefPropagation(Rule):
    """u = Sᵀz + A x, with z[t] = A (y − S x + β V z[t−1]) and A = 1 / (σ² + β V)."""

    uses_variance = True
    reaction = "cancelled"
    markov = True

    def step(self, stage: Stage) -> Step:
        interference = stage.beta * stage.variance
        precision = 1 / (stage.sigma2 + interference)
        return Step(
            precision,
            (precision,),
            (-precision,),
            residual_carry=precision * interference,
            signal_gain=precision,
        )

    def sharpness(self, sigma2: float) -> float:
        return 1.0


@dataclass(frozen=True)
class GenericRule(Rule):
    """Fixed coefficients by stage. The last entry of each repeats."""

    matched_gain: tuple[float, ...]
    cancellation: tuple[tuple[float, ...], ...]
    """By stage, then by lag: (J[t,t], J[t,t−1], …)."""
    self_feedback: tuple[tuple[float, ...], ...]
    field_memory: tuple[float, ...] = ()
    """The multiple of u[t−1] that is added to u[t]. Empty for none."""
    signal_gain: tuple[float, ...] = ()
    """κ. If empty, it is R with the field memory unrolled into it."""

    def step(self, stage: Stage) -> Step:
        def now(by_stage: tuple[T, ...]) -> T:
            return by_stage[min(stage.index, len(by_stage) - 1)]

        matched_gain = now(self.matched_gain)
        memory = now(self.field_memory) if self.field_memory else None
        total = matched_gain if memory is None else matched_gain + memory * stage.previous_gain
        return Step(
            matched_gain,
            now(self.cancellation),
            now(self.self_feedback),
            residual_carry=memory,
            feedback_carry=memory,
            signal_gain=now(self.signal_gain) if self.signal_gain else total,
        )

    @property
    def depth(self) -> int:
        return max(len(row) for row in self.cancellation + self.self_feedback)


BUILT_IN: dict[str, Receiver] = {
    "hard-pic": Pic(SIGN),
    "soft-pic": Pic(TANH),
    "hard-orc-pic": OrcPic(SIGN),
    "soft-orc-pic": OrcPic(TANH),
    "bp": BeliefPropagation(TANH),
}
