"""Texts of common loops, and a way to question them."""

import csv
from pathlib import Path

import numpy as np
from support import evaluation_of

from tdsl.diagram.values import Matrix, Truth, Undefined
from tdsl.language.parser import parse_expression
from tdsl.language.reading import source_from_text

WOOD_BERRY = """[[12.8*exp(-s)/(16.7*s + 1), -18.9*exp(-3*s)/(21*s + 1)],
                 [6.6*exp(-7*s)/(10.9*s + 1), -19.4*exp(-3*s)/(14.4*s + 1)]]"""
WOOD_BERRY_PI = "diag(0.375*(1 + 1/(8.29*s)), -0.075*(1 + 1/(23.6*s)))"


class Asked:
    """Called with a question, it gives a number, an array, a Truth or an Undefined."""

    def __init__(self, text=""):
        self.evaluation = evaluation_of(text)

    def __call__(self, question):
        value = self.evaluation.evaluate(parse_expression(source_from_text(question)))
        if isinstance(value, Truth | Undefined):
            return value
        if isinstance(value, Matrix):
            rows = np.array([[_plain(entry) for entry in row] for row in value.rows])
            return rows.ravel() if value.is_vector else rows
        return _plain(value)

    @property
    def warnings(self):
        return "\n".join(self.evaluation.warnings)


def _plain(number):
    return number if isinstance(number, complex) else float(number)


def feedback(plant, controller="1", head="", size=1):
    return Asked(
        f"""{head}
        block P = {plant}
        block C = {controller}
        input r[{size}], d[{size}]
        y = P*(u + d)
        u = C*(r - y)"""
    )


def smith(plant, model, delay, controller):
    return Asked(
        f"""block P = {plant}
        block Gm = {model}
        block C = {controller}
        input r, d
        y = P*(u + d)
        u = C*(r - y - Gm*(1 - exp(-{delay}*s))*u)"""
    )


def table(name):
    with (Path(__file__).parent / name).open(newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file)}
