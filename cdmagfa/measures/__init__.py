"""What is measured of a detector. Stopping rules, targets, summaries and plots take any measure."""

from cdmagfa.measures.base import Measure
from cdmagfa.measures.ber import BER
from cdmagfa.measures.bler import BLER
from cdmagfa.measures.gmi import GMI
from cdmagfa.measures.nmse import NMSE

MEASURES: tuple[Measure, ...] = (BER, GMI, BLER, NMSE)
