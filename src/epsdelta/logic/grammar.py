"""The grammar, and the syntax tree that it builds."""

import re
from collections.abc import Iterator
from functools import cache

from lark import Lark, Token, Tree
from lark.exceptions import UnexpectedToken
from lark.lexer import Lexer

from epsdelta.logic.formula import Formula, Operator
from epsdelta.logic.limits import MAX_DEPTH, MAX_HORIZON
from epsdelta.logic.tokens import error_at, split_words

_GRAMMAR = """
?start: implication | implication IFF start
?implication: disjunction | disjunction IMPLIES implication
?disjunction: conjunction (OR conjunction)*
?conjunction: until (AND until)*
?until: prefixed | prefixed UNTIL WINDOW? until
?prefixed: atom | NOT prefixed | (NEXT | EVENTUALLY | ALWAYS) WINDOW? prefixed
atom: NAME | TRUE | FALSE | OPEN start CLOSE
%declare IFF IMPLIES OR AND UNTIL NOT NEXT EVENTUALLY ALWAYS WINDOW NAME TRUE FALSE OPEN CLOSE
"""
_OPERATORS: dict[str, Operator] = {
    "IFF": "<->",
    "IMPLIES": "->",
    "OR": "|",
    "AND": "&",
    "UNTIL": "U",
    "NOT": "!",
    "NEXT": "X",
    "EVENTUALLY": "F",
    "ALWAYS": "G",
    "TRUE": "true",
    "FALSE": "false",
}
_INTERVAL = re.compile(r"\[\s*([0-9]+)\s*(?:,|\.\.|:|;)\s*(?:([0-9]+)\s*\]|(?:inf|∞)\s*[\])])")
_DEADLINE = re.compile(r"\[?\s*(<=|≤|<)\s*([0-9]+)\s*\]?")
_DELAY = re.compile(r"\[\s*([0-9]+)\s*\]")


class _WordLexer(Lexer):
    def __init__(self, configuration: object) -> None:
        """Lark passes its terminals, which ``split_words`` does not need."""

    def lex(self, text: str) -> Iterator[Token]:  # type: ignore[override]
        for word in split_words(text):
            yield Token(word.kind, word.text, start_pos=word.position)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer=_WordLexer)


def syntax_tree(text: str) -> Formula:
    try:
        tree = _parser().parse(text)
    except UnexpectedToken as error:
        position = len(text) if error.token.type == "$END" else error.token.start_pos or 0
        raise error_at(text, position, f"syntax error: {_diagnose(text, position)}") from None
    built: dict[int, Formula] = {}
    for node in tree.iter_subtrees():  # children first, and without recursion
        operands = [built[id(child)] for child in node.children if isinstance(child, Tree)]
        tokens = [child for child in node.children if isinstance(child, Token)]
        built[id(node)] = _build(text, tokens, operands)
    return built[id(tree)]


def _build(text: str, tokens: list[Token], operands: list[Formula]) -> Formula:
    head, position = tokens[0], tokens[0].start_pos or 0
    if head.type == "OPEN":
        return operands[0]
    if head.type == "NAME":
        name = head[1:-1] if head[0] in "\"'“‘" else str(head)
        return Formula("name", name=name, position=position)
    operator = _OPERATORS[head.type]
    if operator in ("&", "|"):
        groups = (operand.operands if operand.operator == operator else (operand,) for operand in operands)
        operands = [operand for group in groups for operand in group]
    first, last = (1, 1) if operator == "X" else (0, None)
    if tokens[-1].type == "WINDOW":
        first, last = _window(text, operator, tokens[-1])
    depth = max((operand.depth + 1 for operand in operands), default=0)
    if depth > MAX_DEPTH:
        reason = f"the formula is nested too deeply: the limit is {MAX_DEPTH} operators"
        raise error_at(text, position, f"{reason}. Use `X[n]`, `F[a,b]` or `G[a,b]` for repeated steps")
    return Formula(operator, tuple(operands), first=first, last=last, position=position, depth=depth)


def _window(text: str, operator: Operator, token: Token) -> tuple[int, int | None]:
    position = token.start_pos or 0

    def steps(digits: str) -> int:
        if len(digits) > 18 or int(digits) > MAX_HORIZON:
            raise error_at(text, position, f"this time bound is above the limit of {MAX_HORIZON:,} steps")
        return int(digits)

    if operator == "X":
        if delay := _DELAY.fullmatch(token):
            return steps(delay[1]), steps(delay[1])
        raise error_at(text, position, "syntax error: `X` takes one whole number of steps, as in `X[3]`")
    if interval := _INTERVAL.fullmatch(token):
        first, last = steps(interval[1]), steps(interval[2]) if interval[2] else None
    elif deadline := _DEADLINE.fullmatch(token):
        first, last = 0, steps(deadline[2]) - (deadline[1] == "<")
    else:
        reason = f"`{operator}` takes a first and a last step, both whole numbers, as in `{operator}[0,5]`"
        raise error_at(text, position, f"syntax error: {reason}")
    if last is not None and last < first:
        raise error_at(text, position, f"this time window is empty: step {first} comes after step {last}")
    return first, last


def _diagnose(text: str, position: int) -> str:
    """Why the word at ``position``, or the end of the text, cannot follow the words before it."""
    words = list(split_words(text))
    before = [word for word in words if word.position < position]
    found = words[len(before)] if len(before) < len(words) else None
    if found and found.kind == "WINDOW":
        return "a time bound goes directly after X, F, G or U. To group, use round brackets"
    if not before or before[-1].kind not in ("NAME", "TRUE", "FALSE", "CLOSE"):
        reason = "expected a region's name or `(`"
        for word in before[-1:] + ([found] if found else []):
            if word.text in ("X", "F", "G") or (word is found and word.text.isalpha()):
                return f'{reason}. If {word.text} is a region, write it in quotes: "{word.text}"'
        return reason
    if found is None:
        return "a `(` is never closed"
    if found.kind == "CLOSE":
        return "this `)` closes nothing"
    if found.text in ("R", "W"):
        return f"`{found.text}` is not co-safe. Use `U`, or `G[0,n]` for a fixed number of steps"
    return "expected `&`, `|`, `->` or `U`. Temporal operators are X, F, G and U; quote a name with spaces"
