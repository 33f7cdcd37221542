"""Holding a config's other keys to its code, and to `by_user`."""

from cdmagfa.config.load import Draft
from cdmagfa.config.schema import Config


def check_code(config: Config, draft: Draft) -> list[str]:
    """Returns warnings."""
    wanted, code = config.code, config.codeword
    if code is None:
        if config.target_bler or wanted.model_fields_set - {"rate"}:
            key = "target_bler" if config.target_bler else "code"
            problem = "it needs the code's rate; add code.rate, or pass --code-rate, such as 3/4"
            raise draft.refuse((key,), problem)
        return []
    per_symbol = config.constellation.bits * config.constellation.dimensions
    if code.fades * per_symbol > wanted.bits:
        raise draft.refuse(
            ("code", "fades"),
            f"a codeword of {wanted.bits} bits is only {wanted.bits // per_symbol} symbols of "
            f"{config.modulation}, so it cannot meet {code.fades} matrices; leave fades out to "
            "give every symbol a new one",
        )
    if config.users.p_plus != 0.5:
        problem = "the bits of a codeword are equally likely, so with a code it must be 0.5"
        raise draft.refuse(("users", "p_plus"), problem)
    if code.bits == wanted.bits:
        return []
    shares = f" for each of the {code.fades} fades" if wanted.fades else ""
    return [
        f"code.bits is rounded from {wanted.bits} to {code.bits}, which is a whole number of "
        f"{config.modulation} symbols{shares}"
    ]


def check_groups(config: Config) -> list[str]:
    """Returns warnings."""
    by_amplitude = config.users.model().group_amplitudes is not None
    if config.by_user and by_amplitude and config.channels:
        return ["by_user groups the users by their amplitude here, and not by the file's column"]
    if config.by_user and not (by_amplitude or config.channels):
        return [
            "by_user has no groups to tell apart, since all these users are alike on average, and "
            "writes no users.csv. Groups come from users.amplitude.values, or from the columns of "
            "your own channels"
        ]
    return []
