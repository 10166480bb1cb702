"""Co-safe temporal logic: formulas, and the automata of their good prefixes."""

from epsdelta.logic.automaton import ACCEPT, REJECT, Automaton
from epsdelta.logic.formula import Formula
from epsdelta.logic.parser import parse_formula
from epsdelta.logic.translation import translate_formula

__all__ = ["ACCEPT", "REJECT", "Automaton", "Formula", "parse_formula", "translate_formula"]
