"""Any text, as plain pdflatex can set it."""

import unicodedata

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma tau upsilon phi "
    "chi psi omega"
)
_CAPITALS = {"Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Ξ": "Xi", "Π": "Pi", "Σ": "Sigma", "Φ": "Phi"}
_SYMBOLS = {
    **{chr(ord("α") + place): name for place, name in enumerate(_GREEK.split()) if name != "-"},
    **_CAPITALS,
    **{"Ψ": "Psi", "Ω": "Omega", "∆": "Delta", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "±": "pm"},
    **{"×": "times", "÷": "div", "·": "cdot", "∞": "infty", "→": "to", "←": "gets", "↑": "uparrow", "↓": "downarrow"},
}
_MARKS = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*`"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "−": "-", "²": "$^2$", "³": "$^3$", "°": r"$^\circ$"},
    **{symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΥΧο", "ABEZHIKMNOPTYXo")),
    **{letter: letter for letter in "ßæÆœŒøØłŁı£€§©–—‘’“”…¡¿"},
}
# The accents that LaTeX's default fonts have, by their combining characters.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327\u0323", "`'^~=u.\"rHvcd"))


def as_latex_text(text: str) -> str:
    return "".join(map(_character, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


def _character(character: str) -> str:
    """One that has no form in those fonts is given by its number."""
    if character in _MARKS or character.isascii():
        return _MARKS.get(character, character)
    base, *rest = parts = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and len(rest) == 1 and rest[0] in _ACCENTS:
        return f"\\{_ACCENTS[rest[0]]}{{{_character(base)}}}"
    if all(part in _MARKS or part.isascii() for part in parts):
        return "".join(map(_character, parts))
    return f"{{[}}U+{ord(character):04X}{{]}}"
