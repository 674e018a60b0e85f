"""A fitted model in words: the summary for the terminal, and the file that models can `use`."""

from __future__ import annotations

import math

from tdsl.data.identification import Estimate


def one_line(text: str) -> str:
    """The user's text with nothing in it that could end a comment or steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def summary(estimate: Estimate) -> list[str]:
    recording = estimate.recording
    lines = [
        f"{estimate.form.model} from `{recording.input_name}` to `{recording.output_name}` "
        f"over `{recording.time_name}`, {len(recording.t)} rows",
        f"  P = {estimate.form.expression}",
    ]
    for name, value in estimate.params.items():
        spread = estimate.uncertainty[name]
        line = f"  {name:<4} = {value:<11.5g} +- {float(f'{spread:.2g}'):<9g}"
        if math.isinf(spread):
            line = line.partition("+-")[0]
        lines.append((line + " not determined" * (name in estimate.undetermined)).rstrip())
    lines += [
        f"  at rest: input {estimate.initial_input:.6g}, output {estimate.baseline:.6g}",
        f"  RMSE {estimate.rmse:.4g}, R^2 {estimate.explained:.4f}; +- is one standard error",
    ]
    if len(estimate.compared) > 1:
        errors = ", ".join(f"{model} {rmse:.4g}" for model, rmse in estimate.compared.items())
        lines.append(f"  RMSE of each model: {errors}")
    return [one_line(line) for line in lines]


def plant_text(estimate: Estimate, origin: str | None) -> str:
    comments = [f"Fitted to {origin}"] if origin else []
    comments += summary(estimate)
    comments += [f"Warning: {warning}" for warning in estimate.warnings]
    values = ", ".join(f"{name} = {value:.7g}" for name, value in estimate.params.items())
    lines = [f"# {one_line(comment)}" for comment in comments]
    return "\n".join([*lines, "", f"param {values}", f"block P = {estimate.form.expression}", ""])
