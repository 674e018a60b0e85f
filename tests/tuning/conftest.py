import pytest

import tdsl

LOOP = "input r, d\ny = P*(u + d)\nu = C*(r - y)"


class Loop:
    """A unity feedback loop with one `tune` statement."""

    def __init__(self, plant, controller, params, method, goals, more="", start=None):
        self.text = (
            f"param {start or params}\nblock P = {plant}\nblock C = {controller}\n{LOOP}\n{more}\n"
            f"tune {params} by {method} {{\n{goals}\n}}\n"
        )
        self.model = tdsl.loads(self.text)

    @property
    def design(self):
        return self.model._study.designs[-1]

    @property
    def values(self):
        return list(self.design.values.values())

    def __getitem__(self, expression):
        return self.model.evaluate(expression)

    def raised(self, kind):
        with pytest.raises(kind) as caught:
            self.model.params  # noqa: B018
        return str(caught.value)


@pytest.fixture
def loop():
    return Loop
