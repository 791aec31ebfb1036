"""The characters that pdfLaTeX has only in mathematics, and how it writes them without a package."""

import unicodedata

_COMMANDS = {  # by the names that Unicode gives the signs
    "PLUS-MINUS SIGN": "pm",
    "MINUS-OR-PLUS SIGN": "mp",
    "MULTIPLICATION SIGN": "times",
    "GREATER-THAN OR EQUAL TO": "geq",
    "LESS-THAN OR EQUAL TO": "leq",
    "GREATER-THAN OR SLANTED EQUAL TO": "geq",
    "LESS-THAN OR SLANTED EQUAL TO": "leq",
    "NOT EQUAL TO": "neq",
    "ALMOST EQUAL TO": "approx",
    "ASYMPTOTICALLY EQUAL TO": "simeq",
    "IDENTICAL TO": "equiv",
    "TILDE OPERATOR": "sim",
    "PROPORTIONAL TO": "propto",
    "MUCH LESS-THAN": "ll",
    "MUCH GREATER-THAN": "gg",
    "INFINITY": "infty",
    "ELEMENT OF": "in",
    "NOT AN ELEMENT OF": "notin",
    "SUBSET OF": "subset",
    "INTERSECTION": "cap",
    "UNION": "cup",
    "EMPTY SET": "emptyset",
    "FOR ALL": "forall",
    "N-ARY SUMMATION": "sum",
    "N-ARY PRODUCT": "prod",
    "SQUARE ROOT": "surd",
    "PARTIAL DIFFERENTIAL": "partial",
    "NABLA": "nabla",
    "INCREMENT": "Delta",
    "OHM SIGN": "Omega",
    "MICRO SIGN": "mu",
    "DOT OPERATOR": "cdot",
    "ASTERISK OPERATOR": "ast",
    "CIRCLED TIMES": "otimes",
    "CIRCLED PLUS": "oplus",
    "UP TACK": "perp",
    "PARALLEL TO": "parallel",
    "SCRIPT SMALL L": "ell",
    "RIGHTWARDS ARROW": "rightarrow",
    "LEFTWARDS ARROW": "leftarrow",
    "LEFT RIGHT ARROW": "leftrightarrow",
    "RIGHTWARDS DOUBLE ARROW": "Rightarrow",
    "GREEK LUNATE EPSILON SYMBOL": "epsilon",
    "GREEK THETA SYMBOL": "vartheta",
    "GREEK PHI SYMBOL": "phi",
    "GREEK SMALL LETTER FINAL SIGMA": "varsigma",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma"
_GREEK += " tau upsilon phi chi psi omega"
_LIKE_LATIN = {"Alpha": "A", "Beta": "B", "Epsilon": "E", "Zeta": "Z", "Eta": "H", "Iota": "I", "Kappa": "K"}
_LIKE_LATIN |= {"Mu": "M", "Nu": "N", "Omicron": "O", "Rho": "P", "Tau": "T", "Chi": "X", "omicron": "o"}


def _greek() -> dict[str, str]:
    letters = {}
    for name in _GREEK.split():
        small = unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}")
        for letter, command in ((small, name), (small.upper(), name.title())):
            letters[letter] = (
                rf"\mathrm{{{_LIKE_LATIN[command]}}}" if command in _LIKE_LATIN else rf"\{command}"
            )
    return letters


def _raised_and_lowered() -> dict[str, str]:
    """Unicode knows, for example, that a small raised 2 is "<super> 0032"."""
    scripts = {}
    for char in map(chr, (0xB2, 0xB3, 0xB9, *range(0x1D62, 0x1D66), *range(0x2070, 0x209D))):
        place, plain = (
            unicodedata.decomposition(char),
            unicodedata.normalize("NFKC", char).replace("\u2212", "-"),
        )
        if place and plain.isascii():
            scripts[char] = f"{{}}{'^' if 'super' in place else '_'}{{{plain}}}"
    return scripts


MATHEMATICS = {"\u2212": "-", "\u2032": "'"} | _greek() | _raised_and_lowered()
MATHEMATICS |= {unicodedata.lookup(name): rf"\{command}" for name, command in _COMMANDS.items()}
