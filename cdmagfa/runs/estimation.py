"""Holding a config's other keys to an estimated channel."""

from cdmagfa.config.load import Draft
from cdmagfa.config.schema import Config


def with_estimation(config: Config, draft: Draft) -> Config:
    """The config with Gaussian entries by default, if the receiver estimates them."""
    pilots, error_db = config.estimation.pilots, config.estimation.error_db
    settings = config.simulation
    own = config.channels and config.channels.estimate
    kinds = {"estimation.pilots": pilots, "estimation.error_db": error_db, "channels.estimate": own}
    if not (given := [name for name in kinds if kinds[name]]):
        return config
    if given[1:]:
        problem = f"{' and '.join(given)} each say what the receiver knows of the channel; keep one"
        raise draft.refuse(("estimation",), problem)
    if not config.users.model().equal_power:
        raise draft.refuse(
            ("users", "amplitude"),
            f"with {given[0]}, the receiver would have to estimate the users' fading amplitudes "
            "too, and that estimator is not covered. Leave the amplitudes out, or put them into "
            "the matrices of a file",
        )
    if config.channels:
        return config
    if "spreading" in settings.model_fields_set and settings.spreading != "gaussian":
        raise draft.refuse(
            ("simulation", "spreading"),
            f"{settings.spreading} chips are codes, which a receiver knows and need not estimate. "
            f"With {given[0]}, set simulation.spreading to gaussian, or give your own channels",
        )
    simulation = settings.model_copy(update={"spreading": "gaussian"})
    return config.model_copy(update={"simulation": simulation})
