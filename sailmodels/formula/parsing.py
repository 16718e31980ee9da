"""Splits `outcome ~ terms | exposure` into terms, each a product of expressions.

formulaic works out the algebra of `:`, `*`, `/`, `**` and brackets. Its time is quadratic in the length of a
sum, and it cannot read a name such as `num.co` inside a call, so sums and names are dealt with here first.
"""

import ast
import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from sailmodels.data.table import NAME_CHARACTER, quoted, unknown_column
from sailmodels.errors import DataWarning, SailError, warn

from .expression import SLOT, Expression, parse
from .functions import COMBINED
from .limits import MOST_BRACKETS, MOST_CHARACTERS, MOST_TERMS, TOO_DEEP, check_expansion

Product = tuple[Expression, ...]
WILDCARD = "\0"

_FORM = "Write it as 'outcome ~ terms | exposure', such as 'y ~ bs(age, df=5) + sex | E'."
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TOKEN = re.compile(
    r"""`[^`]*+`|"(?:\\.|[^"\\])*+"|'(?:\\.|[^'\\])*+'|[\d.]++[eE][+-]\d+|"""
    rf"{NAME_CHARACTER}++|\*\*|[<>=!]=|//|\S"
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ALGEBRA = {"+", "-", "*", "/", ":", "**", "^", "(", ")"}


@dataclass(frozen=True)
class Formula:
    response: dict[str, Expression]  # By role. In Surv(time, event), the outcome is the event.
    terms: "Sum"
    exposure: Product
    exposure_parts: list[str]  # Their labels, where it is a sum of several.


def parse_formula(text: str, columns: Collection[str]) -> Formula:
    if not isinstance(text, str):
        raise SailError(f"The formula must be text, not {type(text).__name__}. {_FORM}")
    sides = [part for _, part in _split(_tokens(text), {"~"})]
    if len(sides) != 2 or not sides[0]:
        raise SailError(f"The formula needs one '~' with the outcome before it. {_FORM}")
    parts = [part for _, part in _split(sides[1], {"|"})]
    if len(parts) != 2 or not parts[1]:
        found = "more than one bar" if len(parts) > 2 else "no exposure after a bar '|'"
        raise SailError(f"The formula has {found}. {_FORM}")
    outcomes, exposures = Sum(sides[0], columns).products(), Sum(parts[1], columns).products()
    if len(outcomes) != 1 or len(outcomes[0]) != 1:
        raise SailError("The outcome must be one column or expression. Put arithmetic in I(), as in 'I(y2 - y1)'.")
    if not exposures or (len(exposures) > 1 and max(map(len, exposures)) > 1):
        raise SailError(
            "The exposure must be one term, or a sum of numbers without products. Put other variables before the bar, "
            "or in adjust=."
        )
    labels = [product[0].label for product in exposures] if len(exposures) > 1 else []
    if labels:
        exposures = [(combined([product[0] for product in exposures], "cbind"),)]
    return Formula(_response(outcomes[0][0]), Sum(parts[0], columns), exposures[0], labels)


def _response(outcome: Expression) -> dict[str, Expression]:
    match outcome.tree:
        case ast.Call(ast.Name("Surv"), arguments, keywords):
            named = {word.arg: word.value for word in keywords}
            order = ("time", "time2", "event") if len(arguments) + len(named) == 3 else ("time", "event")
            named |= dict(zip((name for name in order if name not in named), arguments))
            if set(named) != set(order) or len(arguments) + len(keywords) != len(order):
                raise SailError("Write a Cox outcome as Surv(time, event), or as Surv(entry, exit, event).")
            roles = ("entry", "time", "outcome")[-len(order) :]
            return {role: outcome.part(named[name]) for role, name in zip(roles, order)}
        case ast.Call(ast.Name("cbind"), [events, others], []):
            return {"outcome": outcome.part(events), "non_events": outcome.part(others)}
    return {"outcome": outcome}


def strata_in(product: Product) -> list[Expression]:
    """The arguments of a term `strata(a, b)`; none for any other term."""
    expression = product[0]
    if len(product) > 1 or not expression.template.startswith("strata("):
        return []
    tree = expression.tree
    return [expression.part(argument) for argument in tree.args] if isinstance(tree, ast.Call) else []


def combined(expressions: list[Expression], function: str = COMBINED) -> Expression:
    """One call of them all. By default its labels are the combinations of theirs."""
    if len(expressions) == 1:
        return expressions[0]
    columns = tuple(name for expression in expressions for name in expression.columns)
    starts = itertools.accumulate((len(expression.columns) for expression in expressions), initial=0)
    parts = [expression.shifted(start) for expression, start in zip(expressions, starts)]
    return Expression(f"{function}({', '.join(parts)})", columns)


def without_terms(formula: str, names: Iterable[str]) -> str:
    """With some columns taken away from its terms."""
    left = "".join(f"- {quoted(name)} " for name in names)
    n_later = "".join(_split(_tokens(formula), {"|"})[-1][1]).count("|")  # Within the exposure.
    before, *after = formula.rsplit("|", n_later + 1)
    return "|".join([before + left, *after])


def split_sides(text: str) -> tuple[str, str, bool]:
    """What stands before any `~`, what stands after it, and whether that has an exposure's bar."""
    *outcome, (_, terms) = _split(_tokens(text), {"~"})
    before = " ".join(token for _, tokens in outcome for token in tokens)
    return before, text.split("~", 1)[1] if outcome else text, len(_split(terms, {"|"})) > 1


def parse_terms(text: str, columns: Collection[str]) -> "Sum":
    return Sum(_tokens(text), columns)


def parse_expression(text: str, columns: Collection[str]) -> Expression:
    """A column's name, or arithmetic such as `log(years)`."""
    return Expression.of_column(text) if text in columns else _expression(_tokens(text), columns)


class Sum:
    """Terms joined by + and −, whose `.` is not yet spelt out."""

    def __init__(self, tokens: list[str], columns: Collection[str]) -> None:
        self._pieces = [(sign, list(_operands(piece, columns))) for sign, piece in _split(tokens, {"+", "-"})]
        if tokens and not self._pieces[-1][1]:
            raise SailError(f"The formula has a {tokens[-1]!r} with no term after it.")

    @property
    def columns(self) -> set[str]:
        """The columns that it names, and so keeps from `.`. Taking away `a:b` does not name a or b."""
        return {
            column
            for sign, items in self._pieces
            if sign != "-" or ":" not in items
            for item in items
            if isinstance(item, Expression)
            for column in item.columns
        }

    @property
    def has_wildcard(self) -> bool:
        return WILDCARD in self.columns

    def products(self, spare: Iterable[str] = (), plain: Collection[str] = ()) -> list[Product]:
        """The terms in order. `.` stands for each spare column; those in `plain` enter without their basis."""
        spare = list(spare)
        found: dict[frozenset[Expression], Product] = {}
        for sign, items in self._pieces:
            choices = [_spelt_out(item, spare, plain) if isinstance(item, Expression) else item for item in items]
            if len(choices) == 1 and isinstance(choices[0], list):
                products: list[Product] = [(expression,) for expression in choices[0]]
            else:
                products = _multiply_out(choices)
            for product in products:
                if sign == "-":
                    found.pop(frozenset(product), None)
                else:
                    found.setdefault(frozenset(product), product)
            if len(found) > MOST_TERMS:
                raise SailError(f"The formula has more than {MOST_TERMS:,} terms. For so many, use Sail() on arrays.")
        return list(found.values())


def _tokens(text: str) -> list[str]:
    if len(text) > MOST_CHARACTERS:
        raise SailError(f"The formula is longer than {MOST_CHARACTERS:,} characters. Write '.' for many columns.")
    tokens, open_brackets = [], []
    for token in (match[0] for match in _TOKEN.finditer(text)):
        tokens.append(token)
        if token in _CLOSERS:
            open_brackets.append(token)
            if len(open_brackets) > MOST_BRACKETS:
                raise SailError(f"The formula's brackets are more than {MOST_BRACKETS} deep. Simplify it.")
        elif token in "`'\"" or (token in ")]}" and (not open_brackets or _CLOSERS[open_brackets.pop()] != token)):
            raise SailError(f"The formula has an unmatched {token!r}.")
    if open_brackets:
        raise SailError(f"The formula has an unmatched {open_brackets[-1]!r}.")
    return tokens


def _split(tokens: list[str], separators: set[str]) -> list[tuple[str, list[str]]]:
    """The runs between separators outside all brackets, each with the separator before it."""
    parts: list[tuple[str, list[str]]] = [("", [])]
    depth = 0
    for token in tokens:
        depth += (token in _CLOSERS) - (token in ")]}")
        if depth == 0 and token in separators:
            parts.append((token, []))
        else:
            parts[-1][1].append(token)
    return parts


def _operands(tokens: list[str], columns: Collection[str]) -> Iterator[Expression | str]:
    """Gather each name, call or {…} into an expression, and pass operators and numbers through."""
    at = 0
    while at < len(tokens):
        token, end = tokens[at], at + 1
        if "|" in tokens[at : at + 2] and "(" in tokens[:at]:
            raise SailError(
                "Random effects such as (1 | site) are not supported. Pass cluster= when you make the model."
            )
        if token in _ALGEBRA or _NUMBER.fullmatch(token):
            if token not in ("0", "1") and token in columns and tokens[at - 1] not in ("**", "^"):
                raise SailError(f"A column named by a number needs backticks: write `{token}`.")
            yield token
        else:
            depth = int(token == "{")
            while end < len(tokens) and (depth or tokens[end] in "([" or re.match(r"\.\w", tokens[end])):
                depth += (tokens[end] in _CLOSERS) - (tokens[end] in ")]}")
                end += 1
            if end < len(tokens) and tokens[end] not in _ALGEBRA:
                raise SailError(
                    f"The formula has {tokens[end]!r} straight after {''.join(tokens[at:end])!r}. Join terms with "
                    "'+', put arithmetic in I(), and put a name with spaces or symbols in backticks: `body mass`."
                )
            expression = _expression(
                ["I", "(", *tokens[at + 1 : end - 1], ")"] if token == "{" else tokens[at:end], columns
            )
            if end == at + 1 and not expression.columns:
                raise unknown_column(token, columns)
            yield expression
        at = end


def _expression(tokens: list[str], columns: Collection[str]) -> Expression:
    slots: dict[str, int] = {}
    words: list[str] = []
    for token, following in zip(tokens, [*tokens[1:], ""]):
        name, rest = None, ""
        if SLOT in token and token.strip("`") not in columns:
            raise unknown_column(token, columns)
        if token[0] == "`" or (words[-2:] == ["Q", "("] and token[0] in "'\""):
            name = token[1:-1]
            if name not in columns:
                raise unknown_column(name, columns)
            if token[0] != "`":
                del words[-2]
        elif token == ".":
            name = WILDCARD
        elif following == "(":
            stem, dot, method = token.rpartition(".")
            if stem in columns and stem != "np":
                name, rest = stem, dot + method
        elif token in columns and following != "=" and not _NUMBER.fullmatch(token) and _is_word(token):
            name = token
        words.append(
            "**" if token == "^" else token if name is None else f"{SLOT}{slots.setdefault(name, len(slots))}{rest}"
        )
    try:
        return Expression(_normal_form(" ".join(words)), tuple(slots))
    except (RecursionError, MemoryError):  # Python's parser gives either for too deep a tree.
        raise SailError(TOO_DEEP) from None
    except (SyntaxError, ValueError):
        if len(tokens) == 1:
            raise unknown_column(tokens[0], columns) from None
        raise SailError(
            f"{''.join(tokens)!r} could not be read. Check its commas and the spelling of its columns, and put a "
            "name with spaces or symbols in backticks: `body mass`."
        ) from None


def _is_word(token: str) -> bool:
    return bool(re.match(NAME_CHARACTER, token))


@lru_cache(maxsize=4096)
def _normal_form(template: str) -> str:
    return ast.unparse(parse(template))


def _spelt_out(expression: Expression, spare: list[str], plain: Collection[str]) -> list[Expression]:
    if WILDCARD not in expression.columns:
        return [expression]
    is_basis = not expression.template.startswith("C(")
    return [
        Expression.of_column(name)
        if name in plain and is_basis
        else Expression(expression.template, tuple(name if old == WILDCARD else old for old in expression.columns))
        for name in spare
    ]


def _multiply_out(items: list[list[Expression] | str]) -> list[Product]:
    if items in ([], ["0"], ["1"]):
        return []
    check_expansion([item if isinstance(item, str) else len(item) for item in items])
    _warn_of_squares(items)
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    symbols: dict[Expression, str] = {}
    text = " ".join(
        item
        if isinstance(item, str)
        else "(" + (" + ".join(symbols.setdefault(choice, f"v{len(symbols)}") for choice in item) or "1") + ")"
        for item in items
    )
    expressions = {symbol: expression for expression, symbol in symbols.items()}
    try:
        terms = DefaultFormulaParser(include_intercept=False).get_terms(text).root
        products = [tuple(expressions[f.expr] for f in term.factors if f.expr != "1") for term in terms]
    except (FormulaicError, LookupError, TypeError, ValueError, AttributeError, StopIteration, RecursionError):
        raise SailError(
            f"The term {_shown(items)!r} could not be read. Put arithmetic in I(), as in I(2 * x)."
        ) from None
    if len(products) == 1 and len(symbols) == 1 and {"**", "^"} & {item for item in items if isinstance(item, str)}:
        label = products[0][0].label
        raise SailError(f"In a formula, a power of {label} is just {label}. Write I({label}**2) or poly({label}, 2).")
    return [product for product in products if product]


def _shown(items: list[list[Expression] | str]) -> str:
    return " ".join(item if isinstance(item, str) else item[0].label if len(item) == 1 else "." for item in items)


def _warn_of_squares(items: list[list[Expression] | str]) -> None:
    """In x*x or (a + x:x), a square was surely meant. In (x + z)*x, or .*x, the repeat is only a convenience."""
    factors: set[Expression] = set()
    for item in items:
        if isinstance(item, list) and len(item) == 1:
            if item[0] in factors:
                label = quoted(item[0].label) if item[0].is_column else item[0].label
                message = f"In the term {_shown(items)!r}, {label} times itself is just {label}."
                return warn(f"{message} For its square, write I({label}**2).", DataWarning)
            factors.add(item[0])
        elif item not in ("*", ":", "/"):
            factors = set()
