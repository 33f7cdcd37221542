"""What to tell people who use another tool's keys, where the nearest spelling would mislead."""

import re

from cdmagfa.config.values import canonical_key

USERS = (
    "the number of users K is set by the load, beta = K/N, with N in simulation.chips; "
    "for 16 users on 64 chips or antennas, write beta: 16/64 and chips: 64"
)
_SNR = (
    "give the noise as ebn0_db, which is not an SNR. If yours is 1/σ0², a symbol's energy over "
    "the noise variance, subtract 10 log10(2m) for m bits a real dimension: 3.01 dB for bpsk and "
    "qpsk, 6.02 dB for 16-qam. If it is per chip or antenna, subtract 10 log10(beta) as well"
)
_ESN0 = (
    "give the noise as ebn0_db = Es/N0 in dB − 10 log10(bits per symbol): "
    "subtract 0 for bpsk, 3.01 dB for qpsk, 6.02 dB for 16-qam"
)
_COUNT = "(n|num|numberof)?"
_BY_PATTERN = {
    rf"k|nt|{_COUNT}(users?|streams|ue|tx(ant(ennas)?)?)|usercount": USERS,
    rf"n|nr|{_COUNT}(rx(ant(ennas)?)?|antennas)": "N is simulation.chips, also for antennas",
    r"si?nrs?(in)?(dbs?)?": _SNR,
    r"esn[0o](db)?": _ESN0,
    r"rho|ρ": "ρ is correlation, at the top level",
    r"load|β": "the load K/N is beta, at the top level",
}


def advice_for_key(key: str) -> str | None:
    word = re.sub("[_/]", "", canonical_key(key))
    return next((text for form, text in _BY_PATTERN.items() if re.fullmatch(form, word)), None)
