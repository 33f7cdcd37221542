"""The commands that take a config. The command line, the API, `merge` and `plot` read this list."""

from cdmagfa.commands.base import Command
from cdmagfa.commands.baselines import Baselines
from cdmagfa.commands.channel import Channel
from cdmagfa.commands.compare import Compare
from cdmagfa.commands.critical import Critical
from cdmagfa.commands.design import Design
from cdmagfa.commands.simulate import Simulate
from cdmagfa.commands.stationary import Stationary
from cdmagfa.commands.theory import Theory

COMMANDS: dict[str, Command] = {
    command.name: command
    for command in (
        Simulate(),
        Theory(),
        Compare(),
        Stationary(),
        Critical(),
        Channel(),
        Baselines(),
        Design(),
    )
}
