"""What to tell people who use another tool's keys, where the nearest spelling would mislead."""

import re

from cdmagfa.config.values import canonical_key

USERS = (
    "for 16 users and 64 antennas, write mimo: 64x16. For CDMA, the number of users K is set by "
    "the load beta = K/N, with N in simulation.chips, as in beta: 16/64 and chips: 64"
)
_SNR = (
    "give the SNR as snr_db, at the top level: the received signal power over the noise power, at "
    "each antenna or chip. If yours is one user's SNR after combining, add 10 log10(K/N) to it"
)
_ESN0 = (
    "give the noise as ebn0_db = Es/N0 in dB − 10 log10(bits per symbol): "
    "subtract 0 for bpsk, 3.01 dB for qpsk, 6.02 dB for 16-qam"
)
_ANTENNAS = "N is simulation.chips; for 64 antennas and 16 users, write mimo: 64x16"
_COUNT = "(n|num|numberof)?"
_BY_PATTERN = {
    rf"k|nt|{_COUNT}(users?|streams|ue|tx(ant(ennas)?)?)|usercount": USERS,
    rf"n|nr|{_COUNT}(rx(ant(ennas)?)?|antennas)": _ANTENNAS,
    r"si?nrs?(in)?(dbs?)?": _SNR,
    r"esn[0o](db)?": _ESN0,
    r"(code)?rate": "the code's rate is code.rate (rate nested under code), or --code-rate",
    r"lambda|λ": "λ of ista and fista is penalty, at the top level",
    r"rho|ρ": "ρ is correlation, at the top level",
    r"load|β": "the load K/N is beta, at the top level",
}


def advice_for_key(key: str) -> str | None:
    word = re.sub("[_/]", "", canonical_key(key))
    return next((text for form, text in _BY_PATTERN.items() if re.fullmatch(form, word)), None)
