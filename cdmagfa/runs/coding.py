"""Holding a config's other keys to its code, and to `by_user`."""

from cdmagfa.config.load import Draft
from cdmagfa.config.schema import CodeSection, Config


def check_code(config: Config, draft: Draft) -> list[str]:
    """Returns warnings."""
    wanted = config.code
    if not wanted.rate:
        if config.target_bler or wanted.fades or wanted.bits != CodeSection().bits:
            key = "target_bler" if config.target_bler else "code"
            problem = "it needs the code's rate; add code.rate, or pass --code-rate, such as 3/4"
            raise draft.refuse((key,), problem)
        return []
    if config.users.p_plus != 0.5:
        problem = "the bits of a codeword are equally likely, so with a code it must be 0.5"
        raise draft.refuse(("users", "p_plus"), problem)
    symbols = wanted.bits // config.constellation.symbol_bits
    warnings = []
    for fades, code in zip(wanted.fades or [None], config.codes, strict=True):
        if fades and fades > symbols:
            raise draft.refuse(
                ("code", "fades"),
                f"a codeword of {wanted.bits} bits is only {symbols} symbols of "
                f"{config.modulation}, so it cannot meet {fades} matrices; write many to give "
                "every symbol a new one",
            )
        if code and code.bits != wanted.bits:
            shares = f" for each of {fades} fades" if fades and fades > 1 else ""
            warnings.append(
                f"code.bits is rounded from {wanted.bits} to {code.bits}, which is a whole number "
                f"of {config.modulation} symbols{shares}"
            )
    return list(dict.fromkeys(warnings))


def check_groups(config: Config) -> list[str]:
    """Returns warnings."""
    by_amplitude = config.users.model().group_amplitudes is not None
    if config.by_user and by_amplitude and config.channels:
        return ["by_user groups the users by their amplitude here, and not by the file's column"]
    if config.by_user and not (by_amplitude or config.channels):
        return [
            (
                "by_user has no groups to tell apart, since all these users are alike on "
                "average, so users.csv is not written. To get groups, set "
                "users.amplitude.values, or give your own channels, whose columns are then the "
                "groups"
            )
        ]
    return []
