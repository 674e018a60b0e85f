"""Hypothesis strategies for the text of linear diagrams with the input `r` and the output `y`.

Every number is a `param`, so an exact evaluation is all symbols. Delays are multiples of
`DELAY_UNIT`. Loops are well-posed, and no mode grows faster than `exp(GROWTH*t)`.
"""

from hypothesis import strategies as st

DELAY_UNIT = 0.25
PERIOD = 0.5
GROWTH = 2

_VALUES = {
    "k": (-0.6, -0.35, 0.2, 0.45, 0.7),
    "T": (0.7, 1, 1.6, 2.5),
    "L": tuple(n * DELAY_UNIT for n in (1, 2, 3, 5)),
    "M": tuple(n * DELAY_UNIT for n in (1, 4)),
    "a": (-0.4, 0.3, 0.8, 1),
    "mu": (0.3, 0.5, 0.75),
}
_LAGGING = (
    "{k}/({T}*s + 1)",
    "{k}*exp(-{L}*s)/({T}*s + 1)",
    "{k}*exp(-({L} + {M})*s)/s",
    "{k}*({T}*s + 1)/(s^2 + s + 2)",
    "{k}*exp(-{L}*s)/({T}*s + 1)^2",
    "{k}/(4*{T}*s - 1)",
    "{k}*(1 - exp(-{L}*s))/s",
    "{k}*(1 - exp(-{L}/{T})*exp(-{L}*s))/({T}*s + 1)",
    "{k}*exp(-{L}*s)/2",
)
_INNER_LOOPS = ("{k}/({T}*s + 1 + exp(-{M}*s)/2)",)
_DIRECT = ("{k}", "{k}*(1 + 1/({T}*s))", "{k}*({T}*s + 1)/(s + 2)")
_FRACTIONAL = ("{k}/({T}*s^{mu} + 1)", "{k}*exp(-{L}*s)/s^{mu}")
_SAMPLED_PLANTS = (
    "{k}/({T}*s + 1)",
    "{k}*exp(-0.25*s)/({T}*s + 1)",
    "{k}*exp(-s)/s",
    "{k}*exp(-0.6*s)/({T}*s + 1)^2",
    "{k}*(s + 1)*exp(-0.75*s)/(s^2 + s + 2)",
    "{k}*(1 - exp(-0.75*s))/s",
    "{k}*({T}*s + 1)*exp(-0.25*s)/(s + 2)",
)
_DISCRETE = ("{k}/z", "{k}*z^-3", "{k}/(z - {a})", "{k}*(z - 0.1)/(z*(z - {a}))")


class _Text:
    def __init__(self, draw):
        self.draw, self.lines, self.blocks = draw, ["input r"], 0

    def gain(self, forms):
        self.blocks += 1
        form = self.draw(st.sampled_from(forms))
        names = {kind: f"{kind}{self.blocks}" for kind in _VALUES if f"{{{kind}}}" in form}
        for kind, name in names.items():
            value = self.draw(st.sampled_from(_VALUES[kind]))
            # A formula in z divides by the difference of two time constants, so none are equal.
            offset = self.blocks / 100 if kind == "T" else 0
            self.lines.append(f"param {name} = {value + offset:g}")
        return form.format(**names)

    def block(self, forms):
        gain = self.gain(forms)
        self.lines.append(f"block G{self.blocks} = {gain}")
        return f"G{self.blocks}"

    def __str__(self):
        return "\n".join(self.lines) + "\n"


@st.composite
def continuous_diagrams(draw, fractional=False):
    """A chain of signals, with links that skip ahead or lead back."""
    text = _Text(draw)
    lagging = _LAGGING + _INNER_LOOPS + (_FRACTIONAL * 3 if fractional else ())
    names = [*(f"x{k}" for k in range(draw(st.integers(0, 2)))), "y"]
    sums = [f"{text.block(lagging + _DIRECT)}*{before}" for before in ["r", *names[:-1]]]
    places = st.integers(0, len(names) - 1)
    for source, target in draw(st.lists(st.tuples(places, places), min_size=1, max_size=2)):
        sums[target] += f" {draw(st.sampled_from('+-'))} {text.block(lagging)}*{names[source]}"
    text.lines += [f"{name} = {terms}" for name, terms in zip(names, sums, strict=True)]
    return str(text)


@st.composite
def sampled_diagrams(draw):
    """A controller in `z` around one or two blocks in `s`, whose delays are numbers."""
    text = _Text(draw)
    first, controller = text.block(_SAMPLED_PLANTS), text.block(_DISCRETE)
    text.lines += [f"sample {PERIOD}", f"x = {first}*(u + r)"]
    if draw(st.booleans()):
        text.lines.append(f"y = {text.block(_SAMPLED_PLANTS)}*x")
    else:
        text.lines.append("y = x + u")
    inner = f" - {text.block(_DISCRETE)}*x" if draw(st.booleans()) else ""
    text.lines.append(f"u = {controller}*(r - y){inner}")
    return str(text)
