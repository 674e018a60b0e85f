"""The verdict of one claim about a model."""

from support import evaluation_of

from tdsl.language import syntax
from tdsl.running.proofs import judge


def judged(model, claim, kind="prove"):
    """The verdict and its reason."""
    evaluation = evaluation_of(f"{model}\n{kind} {claim}", exact=True)
    return judge(evaluation.program.all(syntax.Claim)[-1], evaluation)


def counterexample(detail):
    """The values that a reason names, as text."""
    settings = detail.removeprefix("counterexample ").partition(":")[0]
    return dict(setting.split(" = ") for setting in settings.split(", "))
