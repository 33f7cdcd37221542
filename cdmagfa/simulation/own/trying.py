"""Whether a function needs nothing of S but its products."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from cdmagfa.errors import RunError
from cdmagfa.model.arrays import Array, Coefficient
from cdmagfa.model.channels import RandomChannel
from cdmagfa.model.own_detector import OwnDetector
from cdmagfa.model.reception import Codes
from cdmagfa.model.system import System
from cdmagfa.simulation.finite import FiniteSystem
from cdmagfa.simulation.holdings.own_products import OwnProducts
from cdmagfa.simulation.normals import Normals
from cdmagfa.simulation.own.calling import Caller
from cdmagfa.simulation.own.operator import as_operators

_USERS, _MOST_CHIPS = 1009, 1 << 17
_PRODUCTS, _PRODUCTS_PER_STAGE = 800, 8


@dataclass
class _Counted:
    codes: Codes
    most: int
    products: int = 0

    def _count(self) -> None:
        self.products += 1
        if self.products > self.most:
            raise RunError(f"it takes more than {self.most} products with S for one frame")

    def spread(self, symbols: Array, gain: Coefficient = 1.0) -> Array:
        self._count()
        return self.codes.spread(symbols)

    def despread(self, signal: Array, gain: Coefficient = 1.0) -> Array:
        self._count()
        return self.codes.despread(signal)


def tried_on_products(system: System, stages: int) -> OwnDetector:
    """The system's function, with its `products` or else `lacks_limit`, from one small frame."""
    rule = system.rule
    assert isinstance(rule, OwnDetector)
    if rule.batched:
        return replace(rule, lacks_limit="a function that takes a batch needs the entries of S")
    channel = RandomChannel("gaussian", system.channel.correlation)
    system = replace(system, rule=replace(rule, on_products=True), channel=channel)
    chips = max(2, min(_MOST_CHIPS, round(_USERS / system.beta)))
    finite, rng = FiniteSystem(system, chips, stages), np.random.default_rng(0)
    frames = OwnProducts(finite).frames(Normals(rng), 1)
    assert frames.probed
    counted = _Counted(frames.probed[0], max(_PRODUCTS, _PRODUCTS_PER_STAGE * (stages + 1)))
    (true,) = as_operators(finite, replace(frames, probed=(counted, frames.probed[1])))
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            Caller(finite, rng).outputs(true)
    except RunError as error:
        reason = "it seems to need the entries of S, or one size. With only the products of S"
        return replace(rule, lacks_limit=f"{reason}, {error}")
    return replace(rule, products=max(1, counted.products))
