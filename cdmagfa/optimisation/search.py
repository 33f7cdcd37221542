"""One start of the search for a rule.

Several cautious rules are fitted to the GFA's mean square error, which is smooth and quick to
converge. The best is refined on larger samples, and then descends the BER itself. That last part
never sees a sample or a frame twice, so it cannot overfit. Where that GFA does not apply, both
parts descend on frames.
"""

import math

import numpy as np

from cdmagfa.errors import NumericalError
from cdmagfa.model.arrays import Array
from cdmagfa.optimisation.autodiff import own_settings
from cdmagfa.optimisation.descent import Bfgs, WhitenedDescent
from cdmagfa.optimisation.goal import Goal
from cdmagfa.optimisation.losses import Emphasis, fixed_loss, fresh_losses
from cdmagfa.optimisation.selection import Candidate, best_candidate
from cdmagfa.optimisation.starts import cautious_start

_GREEDY = Emphasis(every_stage=1, ber=0, softness=0.3)
_SQUARE_ERROR = Emphasis(every_stage=0.1, ber=0, softness=0.1)
_BER = Emphasis(every_stage=0.01, ber=0.99, softness=0.05)
_SCOUTS = 3
_FRAME_STEPS = 2000
_SAMPLE_STEPS = 400
_FRAME_RATE = 0.02
_SAMPLE_RATE = 0.007
_STEPS_PER_PILOT = 100


def _scout(goal: Goal, rng: np.random.Generator) -> Bfgs:
    scout = Bfgs(cautious_start(goal, rng))
    for emphasis in (_GREEDY, _SQUARE_ERROR):
        _fit(goal, scout, emphasis, 1, rng)
    return scout


def _fit(goal: Goal, bfgs: Bfgs, emphasis: Emphasis, pairs: int, rng: np.random.Generator) -> None:
    loss = fixed_loss(goal, bfgs.coordinates, emphasis, pairs, rng)
    bfgs.run(loss, max(40, len(bfgs.coordinates)))


def _best_scout(goal: Goal, rng: np.random.Generator) -> Bfgs:
    scored = []
    for _ in range(math.ceil(_SCOUTS * goal.effort_per_case)):
        try:
            scout = _scout(goal, rng)
            at = scout.coordinates
            value, _ = fixed_loss(goal, at, _SQUARE_ERROR, 4, rng)(at)
        except NumericalError:
            continue
        if math.isfinite(value):
            scored.append((value, scout))
    if not scored:
        raise NumericalError("the rule diverges from its first coefficients on")
    return min(scored, key=lambda each: each[0])[1]


def _descend(
    goal: Goal,
    coordinates: Array,
    rng: np.random.Generator,
    emphasis: Emphasis = _BER,
    share: float = 1.0,
) -> Array:
    steps, rate = (_FRAME_STEPS, _FRAME_RATE) if goal.has_frames else (_SAMPLE_STEPS, _SAMPLE_RATE)
    pilots = math.ceil(share * steps * goal.effort_per_case / _STEPS_PER_PILOT)
    descent = WhitenedDescent(coordinates, pilots * _STEPS_PER_PILOT, rate, len(goal.cases))
    for _ in range(pilots):
        near = descent.coordinates
        streams = [fresh_losses(goal.family, case, near, emphasis, rng) for case in goal.training]
        try:
            for _ in range(_STEPS_PER_PILOT):
                descent.step([next(stream) for stream in streams])
        except NumericalError:  # It has strayed to a rule whose pilot overflows.
            return coordinates
    return descent.coordinates


def search(goal: Goal, rng: np.random.Generator, held_out_seed: int) -> Candidate:
    """A rounded rule. Starts that share `held_out_seed` are scored on the same frames."""
    with own_settings(), np.errstate(all="ignore"):
        if goal.on_frames_alone:
            smooth = _descend(goal, cautious_start(goal, rng), rng, _SQUARE_ERROR, 0.3)
            return best_candidate(goal, [smooth, _descend(goal, smooth, rng)], held_out_seed)
        bfgs = _best_scout(goal, rng)
        # Frames move the rule far from the GFA's optimum, so that needs no polish.
        for pairs in (2,) if goal.has_frames else (2, math.ceil(8 * goal.effort)):
            _fit(goal, bfgs, _SQUARE_ERROR, pairs, rng)
        found = [bfgs.coordinates, _descend(goal, bfgs.coordinates, rng)]
        return best_candidate(goal, found, held_out_seed)
