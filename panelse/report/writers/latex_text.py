"""Any text as LaTeX that pdflatex prints as it stands."""

import re
import unicodedata
from itertools import groupby

from panelse.common.messages import printable

_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "²": "$^2$",
    "³": "$^3$",
    "†": r"$^\dagger$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "…": r"\dots{}",
    "’": "'",
    "‘": "`",
    "“": "``",
    "”": "''",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
    "¥": r"\textyen{}",
    "\u00a0": "~",
    "✓": r"$\surd$",
    "√": r"$\surd$",
    "÷": r"$\div$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "∈": r"$\in$",
    "∂": r"$\partial$",
    "→": r"$\rightarrow$",
    "′": "$'$",
    "•": r"$\bullet$",
    "‡": r"$^\ddagger$",
    "§": r"\S{}",
    "‰": r"\textperthousand{}",
    "¼": r"\textonequarter{}",
    "½": r"\textonehalf{}",
    "¾": r"\textthreequarters{}",
    "¢": r"\textcent{}",
    "©": r"\textcopyright{}",
    "®": r"\textregistered{}",
}
# What keyboards and word processors give in place of a character that LaTeX has.
_LOOKALIKES = str.maketrans(
    {
        "\N{INCREMENT}": "Δ",
        "\N{N-ARY SUMMATION}": "Σ",
        "\N{MICRO SIGN}": "μ",
        "\N{HYPHEN}": "-",
        "\N{NON-BREAKING HYPHEN}": "-",
        "\N{THIN SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": "\N{NO-BREAK SPACE}",
    }
)
_SCRIPTS = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O"}
_LETTERS |= {"ł": "l", "Ł": "L", "ı": "i"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_MATH_ACCENTS = {
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
    "\N{COMBINING TILDE}": "tilde",
    "\N{COMBINING MACRON}": "bar",
    "\N{COMBINING OVERLINE}": "bar",
    "\N{COMBINING DOT ABOVE}": "dot",
    "\N{COMBINING DIAERESIS}": "ddot",
}
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"


def escape(text: str) -> str:
    text = unicodedata.normalize("NFC", printable(text)).translate(_LOOKALIKES)
    text = text.replace(" >= ", " ≥ ").replace(" <= ", " ≤ ")
    text = re.sub(r"(?<![^\s(])'(?=\w)", "‘", text)  # TeX's ' only closes a quotation
    pieces: list[str] = []
    for script, run in groupby(text, _script):
        if script:  # a run is set as one, so that ROAₜ₋₁ is ROA\textsubscript{t$-$1}
            plain = unicodedata.normalize("NFKC", "".join(run))
            pieces.append(script + "{" + "".join(map(_character, plain)) + "}")
        else:
            pieces.extend(map(_letter, re.findall("(?s).[\u0300-\u036f]*", "".join(run))))
    # Two hyphens would join into a dash, and after \\ a leading [ or * would be its argument.
    escaped = "".join(piece + "{}" if piece == "-" and "--" in text else piece for piece in pieces)
    return "{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped


def _script(character: str) -> str | None:
    """The command that lowers or raises this character, if it is a subscript or superscript."""
    if character in _SIGNS:
        return None
    tag, _, _ = unicodedata.decomposition(character).partition(" ")
    return _SCRIPTS.get(tag)


def _letter(letter: str) -> str:
    """A character with any marks that Unicode has no single code for, as in β̂ and R̄."""
    base, marks = letter[0], letter[1:]
    text = _character(base)
    for mark in marks:
        if text.startswith("$") and mark in _MATH_ACCENTS:
            text = f"$\\{_MATH_ACCENTS[mark]}{{{text.strip('$')}}}$"
        elif mark in _MATH_ACCENTS and base.isascii() and base.isalpha():
            text = f"$\\{_MATH_ACCENTS[mark]}{{\\mathrm{{{text}}}}}$"
        elif mark in _ACCENTS and base.isalpha():
            text = f"\\{_ACCENTS[mark]}{{{text}}}"
        else:
            text += _character(mark)
    return text


def _character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii():
        return character
    if character in _LETTERS:
        return f"{{\\{_LETTERS[character]}}}"
    if character in _GREEK_CAPITALS or ("α" <= character <= "ω" and character not in "ςο"):
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and marks and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if marks and (letter in _GREEK_CAPITALS or "α" <= letter <= "ω"):  # ᾱ has a code of its own
        return _letter(letter + "".join(marks))
    return f"[U+{ord(character):04X}]"  # plain pdflatex has no glyph for it
