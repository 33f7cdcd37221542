"""The checks of a config that several commands share."""

import math

from cdmagfa.commands.base import Command
from cdmagfa.config import limits
from cdmagfa.config.load import Draft
from cdmagfa.config.schema import Config
from cdmagfa.config.values import Location
from cdmagfa.errors import NumericalError
from cdmagfa.model.constellations import BPSK
from cdmagfa.model.detectors import GenericRule
from cdmagfa.model.iteration import Unrolled
from cdmagfa.model.system import System, user_count


def check_sweep(command: Command, config: Config, draft: Draft) -> None:
    if command.takes_load and not config.beta:
        raise draft.missing("beta")
    axes: dict[Location, int] = {
        ("detector",): len(config.detector),
        ("beta",): len(config.beta) if command.takes_load else 1,
        ("ebn0_db",): len(config.ebn0_db),
        ("correlation",): len(config.correlation),
        ("sigma2",): len(config.sigma2),
        ("simulation", "chips"): len(config.simulation.chips) if command.simulates else 1,
    }
    if (points := math.prod(axes.values())) > limits.POINTS:
        problem = f"the sweep has {points:,} points, and the limit is {limits.POINTS:,}; split it"
        raise draft.refuse(max(axes, key=axes.__getitem__), problem)


def require_plain_users(command: Command, config: Config, draft: Draft) -> None:
    if not config.users.model().plain:
        problem = (
            f"gfa {command.name} covers only constant amplitudes and p_plus 0.5; "
            "for other users run gfa theory with many stages"
        )
        raise draft.refuse(("users",), problem)


def require_stationary_theory(command: Command, config: Config, draft: Draft) -> None:
    require_plain_users(command, config, draft)
    for detector in config.detector:
        if detector.rule.reaction is None:
            kind = "a generic rule" if isinstance(detector.rule, GenericRule) else "it"
            problem = (
                f"gfa {command.name} cannot take {detector.name}: {kind} has no stationary theory"
            )
            raise draft.refuse(("detector",), f"{problem}; run gfa theory with many stages")


def check_modulation(config: Config, draft: Draft) -> list[str]:
    """Returns warnings."""
    name, warnings = config.modulation, []
    if config.users.p_plus != 0.5 and config.constellation != BPSK:
        problem = f"only bpsk may have biased bits; the symbols of {name} are equally likely"
        raise draft.refuse(("users", "p_plus"), problem)
    for detector in config.detector:
        if not isinstance(detector.rule, GenericRule):
            continue
        if config.constellation.size == 2:
            if detector.rule.signal_gain:
                warnings.append(
                    f"{detector.name}: signal_gain has no effect on {name}'s two levels"
                )
            continue
        rule = Unrolled(
            System(detector.rule, 1, 1, 1, constellation=config.constellation), config.stages
        )
        try:
            for _ in range(config.stages + 1):
                rule.advance(1.0)
        except NumericalError as error:
            problem = f"{detector.name}: {error}; give the rule a positive signal_gain"
            raise draft.refuse(("detector",), problem) from error
    return warnings


def load_warnings(config: Config, draft: Draft) -> list[str]:
    warnings = []
    for beta in config.beta:
        for chips in config.simulation.chips:
            users = user_count(beta, chips)
            if users == 0:
                problem = (
                    f"K = round({beta:g} × {chips}) is 0 users; raise beta or simulation.chips"
                )
                raise draft.refuse(("beta",), problem)
            if abs(users / chips - beta) > 0.01 * beta:
                warnings.append(
                    f"beta {beta:g} with {chips} chips rounds to {users} users, so the simulated "
                    f"load is {users / chips:.4g}, more than 1 % away"
                )
    return warnings
