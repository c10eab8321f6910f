"""Users' text as LaTeX that pdflatex compiles with no package but booktabs."""

import unicodedata

_TEXT = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    **dict(zip("\\^~<>|", ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar"))),
}
_SIGNS = """
    ≥geq ≤leq ≠neq ≈approx ≡equiv ∼sim ≪ll ≫gg ∝propto ±pm ∓mp ×times ÷div ·cdot ⋅cdot ∗ast
    ∞infty √surd ∑sum ∏prod ∫int ∂partial ∇nabla ∆Delta ∈in ∉notin ∩cap ∪cup ⊂subset ⊃supset
    ∧wedge ∨vee ¬neg ∅emptyset ∀forall ∃exists ⊥perp ∥parallel →rightarrow ←leftarrow ↑uparrow
    ↓downarrow ↔leftrightarrow ⇒Rightarrow ⇔Leftrightarrow ℓell ςvarsigma ϕphi φvarphi ϵepsilon
    εvarepsilon ϑvartheta λlambda ΛLambda
"""
_MATHS = {word[0]: "\\" + word[1:] for word in _SIGNS.split()}
_MATHS |= {"−": "-", "°": r"{}^\circ", "′": "{}'", "″": "{}''", "⁄": "/", "ο": "o"}
_MATHS |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX")}
_KNOWN = "ßæÆœŒøØłŁı–—‘’“”€£¥§¶©®¿¡†‡•‰"  # letters and signs that LaTeX reads as they are
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc")
)


def _latex(character: str) -> str:
    if character in _TEXT:
        own = _TEXT[character]
        return rf"\text{own}{{}}" if own.isalpha() else own
    if character.isascii() or character in _KNOWN:
        return character
    if character in _MATHS:
        return rf"\ensuremath{{{_MATHS[character]}}}"
    parts = unicodedata.normalize("NFKD", character)
    if parts != character:
        if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
            return rf"\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
        place = unicodedata.decomposition(character).partition(">")[0]
        command = {"<super": r"\textsuperscript", "<sub": r"\textsubscript"}.get(place, "")
        return command + "{" + "".join(map(_latex, parts)) + "}"
    script, case, *rest = [*unicodedata.name(character, "").split(), "", ""]
    if script == "GREEK" and "α" <= character.lower() <= "ω":
        letter = rest[1].lower() if case == "SMALL" else rest[1].capitalize()
        return rf"\ensuremath{{\{letter}}}"
    # Other scripts need XeLaTeX or LuaLaTeX and a font; pdflatex shows the code point.
    return rf"\ifdefined\Umathchar{{}}{character}\else{{[U+{ord(character):04X}]}}\fi{{}}"


class _Translation(dict[int, str]):
    def __missing__(self, code: int) -> str:
        return _latex(chr(code))


LATEX = _Translation()  # for str.translate
