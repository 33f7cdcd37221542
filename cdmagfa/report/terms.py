"""The abbreviations and signs of a summary, each explained once at its end."""

import re
import textwrap

from cdmagfa.measures import MEASURES
from cdmagfa.report.numbers import ROUGH
from cdmagfa.report.summary import WIDTH

_NO_BREAK = "\u00a0"
_BY_PATTERN = {
    **{rf"\b{each.title}\b": f"{each.title}: {each.meaning}" for each in MEASURES},
    r"\bEb/N0\b": "Eb/N0: received energy per bit over noise density",
    r"\bSNR\b": "SNR: total received power over noise power",
    r"\bGFA\b": "GFA: generating functional analysis",
    r"\bDE\b": "DE: density or state evolution",
    r" ±( |$)": "±: one standard error",
    r" ~-?\d": f"~: standard error over {100 * ROUGH:g}{_NO_BREAK}%",
    r" <-?\d": f"<: a 95{_NO_BREAK}% upper bound",
    r" z( |$)": "z: simulation minus theory, in standard errors",
    r"  gap(  |$)": "gap: simulation minus theory",
    r"  ratio(  |$)": "ratio: simulation over theory",
    r"  behind \S": "behind: the further dB needed",
    r" \?( |$)": "?: not determined by this run",
}


def terms_text(summary: str) -> str:
    used = (text for form, text in _BY_PATTERN.items() if re.search(form, summary, re.MULTILINE))
    # A line never ends between a term and its first word.
    text = " ".join(f"{each.replace(': ', ':' + _NO_BREAK)}." for each in used)
    return textwrap.fill(text, WIDTH, break_on_hyphens=False).replace(_NO_BREAK, " ")
