"""A fitted model as tables, in text and in HTML."""

import html
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

from .results import Component, Estimate

LISTED_COEFFICIENTS = 40
LISTED_SINGULAR_VALUES = 6
INTERVAL_HALF_WIDTH = NormalDist().inv_cdf(0.975)  # In standard errors.


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]  # May be empty.
    rows: list[list[str]]

    def lines(self) -> list[str]:
        rows = [self.header] * bool(self.header) + self.rows
        widths = [max(map(len, column)) for column in zip(*rows)]
        return ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
                for row in rows]

    def as_html(self) -> str:
        def line(row: list[str], tag: str) -> str:
            cells = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row[1:])
            return f'<tr><th style="text-align:left">{html.escape(row[0])}</th>{cells}</tr>'

        head = f"<thead>{line(self.header, 'th')}</thead>" if self.header else ""
        return (f"<table><caption>{html.escape(self.title)}</caption>{head}"
                f"<tbody>{''.join(line(row, 'td') for row in self.rows)}</tbody></table>")


def _figure(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None else format(value, form)


def _overview(title: str, estimate: Estimate, response: str) -> Table:
    family = estimate.family
    if estimate.degrees_of_freedom is not None:
        family += f", {estimate.degrees_of_freedom:.3g} degrees of freedom"
    rows = [["Response", response or "y"], ["Status", estimate.status], ["Family", family],
            ["Method", estimate.method], ["Samples", str(estimate.samples_used)],
            ["Shape", "{} x {}".format(*estimate.shape)],
            ["Components", str(len(estimate.components))],
            ["Log-likelihood", _figure(estimate.log_likelihood, ".4f")],
            ["Log evidence", _figure(estimate.log_evidence, ".2f")],
            ["BIC", _figure(estimate.bic, ".2f")]]
    if estimate.ridge:
        rows.append(["Ridge", _figure(estimate.ridge)])
    if estimate.outlier_fraction:
        rows.append(["Outliers", f"{estimate.outlier_fraction:.2%}"])
    return Table(title, [], rows)


def _components(estimate: Estimate) -> Table:
    spread = "noise_sd" if estimate.components[0].dispersion is None else "dispersion"
    header = ["id", "weight", "rank", "intercept", spread, "relative_error", "spectrum"]
    rows = [[str(one.id), f"{one.weight:.4f}", str(one.rank), _figure(one.intercept),
             _figure(getattr(one, spread)), _figure(one.relative_error),
             " ".join(map(_figure, one.spectrum[:LISTED_SINGULAR_VALUES]))
             + " ..." * (len(one.spectrum) > LISTED_SINGULAR_VALUES)]
            for one in estimate.components]
    width = len(header) - (1 in estimate.shape)
    return Table("Components", header[:width], [row[:width] for row in rows])


def _coefficient(name: str, value: float, error: float | None) -> list[str]:
    if not error:
        return [name, _figure(value, ".6g"), *"-----"]
    z, margin = value / error, INTERVAL_HALF_WIDTH * error
    return [name, _figure(value, ".6g"), _figure(error, ".3g"), f"{z:.2f}",
            f"{2 * NormalDist().cdf(-abs(z)):.3f}", _figure(value - margin),
            _figure(value + margin)]


def _coefficients(component: Component, names: list[str]) -> Table:
    values = component.matrix.ravel()
    errors = component.standard_errors
    rows = [_coefficient("intercept", component.intercept, component.intercept_standard_error)]
    rows += [_coefficient(names[j] if names else f"A[{j}]", value,
                          None if errors is None else errors.ravel()[j])
             for j, value in enumerate(values[:LISTED_COEFFICIENTS])]
    if len(values) > LISTED_COEFFICIENTS:
        rows.append([f"and {len(values) - LISTED_COEFFICIENTS} more", *[""] * 6])
    return Table(f"Component {component.id}",
                 ["", "coef", "std err", "z", "P>|z|", "[0.025", "0.975]"], rows)


def _gates(estimate: Estimate, names: list[str]) -> Table:
    return Table("Gates: the log of each component's chance, up to a term that all share",
                 ["id", "intercept", *names],
                 [[str(one.id), *map(_figure, [one.gate_intercept, *one.gate])]
                  for one in estimate.components])


def _selection(estimate: Estimate) -> Table:
    scores = ["log_likelihood", "log_evidence", "bic"]
    return Table("Models compared", ["components", "ranks", "noise", *scores],
                 [[str(row["components"]), ",".join(map(str, row["ranks"])), row["noise"],
                   *(f"{row[key]:.2f}" for key in scores)]
                  for row in estimate.selection])


class Summary:
    """`print` shows it as text, and a notebook as HTML."""

    def __init__(self, title: str, estimate: Estimate, dataset: Any,
                 noise_shapes: list[str]) -> None:
        self.tables = [_overview(title, estimate, dataset.response_name), _components(estimate)]
        if any(noise_shapes):
            self.tables.append(Table("Noise", ["id", "shape"], [
                [str(one.id), words] for one, words in zip(estimate.components, noise_shapes)]))
        if 1 in estimate.shape:
            self.tables += [_coefficients(component, list(dataset.feature_names))
                            for component in estimate.components]
        if dataset.gate_names and estimate.components[0].gate:
            self.tables.append(_gates(estimate, list(dataset.gate_names)))
        if estimate.selection:
            self.tables.append(_selection(estimate))
        self.notes = ([f"[{finding.code}] {finding.message}" for finding in estimate.findings]
                      or estimate.warnings)

    def as_text(self) -> str:
        blocks = [table.lines() for table in self.tables]
        width = max(len(line) for block in blocks for line in block)
        lines = []
        for table, block in zip(self.tables, blocks):
            if table.header:
                block.insert(1, "-" * width)
            lines += [table.title, "=" * width, *block, ""]
        return "\n".join(lines + self.notes).rstrip()

    def as_html(self) -> str:
        return "\n".join([table.as_html() for table in self.tables]
                         + [f"<p>{html.escape(note)}</p>" for note in self.notes])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
