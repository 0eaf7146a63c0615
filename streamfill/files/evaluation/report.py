"""The findings as one HTML file, which runs no script and fetches nothing."""

from base64 import b64encode
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import PurePath

from streamfill import __version__
from streamfill.files.evaluation import figures, wording
from streamfill.files.evaluation.advice import overall
from streamfill.files.evaluation.findings import Findings
from streamfill.files.evaluation.scoring import Verdict

_LEVEL = (0.97, 1.03)  # ratios between these are too near 1 to claim a difference
_SHOWN_AS_ONE = 0.995
_KEY = (
    '<ul class="key full"><li class="seen">reading</li><li class="hidden">hidden reading</li>'
    '<li class="estimate">estimate</li><li class="margin">two standard errors</li>'
    '<li class="linear">linear interpolation</li></ul>'
)


def render(findings: Findings, n: int | None) -> str:
    """`n` is the paper's parameter whose band is shaded."""
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    digest = b64encode(sha256(style.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"
    title = escape(PurePath(findings.recording.label).name)
    sections = "\n".join(
        _section(verdict, at, findings.recording.period_s, n or wording.BANDS[-1])
        for at, verdict in enumerate(findings.verdicts)
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}: streamfill evaluation</title>
<style>{style}</style></head>
<body><header><p class="brand">streamfill evaluation</p><h1>{title}</h1>
<p class="muted">{escape(findings.recording.clock)}</p></header>
<main>{_overview(findings)}
{sections}</main>
<footer class="muted">streamfill {__version__}. {escape(wording.LEGEND)}</footer></body></html>
"""


def _overview(findings: Findings) -> str:
    method = findings.verdicts[0].method
    rows = [
        [
            f'<a href="#column-{at}">{escape(verdict.signal.name)}</a>',
            _bar(verdict.score(method).ratio),
            escape(wording.percent(verdict.score(method).coverage)),
        ]
        for at, verdict in enumerate(findings.verdicts)
    ]
    advice = "".join(
        f"<dt><code>{escape(setting.toml)}</code></dt><dd>{escape(setting.why)}</dd>"
        for setting in findings.advice
    )
    flags = " ".join(f"<span>{escape(setting.flag)}</span>" for setting in findings.advice)
    notes = "".join(f'<p class="muted">Note: {escape(note)}.</p>' for note in findings.notes)
    return f"""<section class="pair"><div><h2>{_headline(findings, method)}</h2>
<p class="muted">Real readings were hidden, repaired as they would be live, and compared.</p>
{_table(["column", "error over linear's", "coverage"], rows, "")}{notes}</div>
<div><h2>Advised settings</h2><dl>{advice}</dl><pre>{flags}</pre></div></section>"""


def _headline(findings: Findings, method: str) -> str:
    ratio = overall(findings.verdicts, method)
    if _LEVEL[0] <= ratio <= _LEVEL[1]:
        claim = "is level with"
    elif ratio > 1:
        claim = f"has {wording.ratio(ratio)} times the error of"
    else:
        claim = f"has {min(1 - ratio, 0.99):.0%} less error than"
    return f"<code>{method}</code> {claim} a straight line"


def _section(verdict: Verdict, at: int, period_s: float | None, n: int) -> str:
    headings, *rows = wording.table(verdict)
    for row, score in zip(rows, verdict.scores, strict=True):
        row[:] = [escape(row[0]), _bar(score.ratio), *map(escape, row[2:])]
    return f"""<section id="column-{at}" class="pair"><div class="full">
<h2>{escape(verdict.signal.name)}</h2><p class="muted">{wording.size(verdict)}</p></div>
{figures.signal(verdict, period_s)}
<div class="full"><h3>Methods, by error over linear interpolation's</h3>
{_table(headings, rows, verdict.method)}<p>{escape(wording.outages(verdict))}</p></div>
{figures.repairs(verdict)}{_KEY}
{figures.spectrum(verdict, period_s, n)}{figures.lookahead(verdict)}</section>"""


def _table(headings: list[str], rows: list[list[str]], chosen: str) -> str:
    """`rows` hold markup. The one that starts with `chosen` stands out."""
    head = "".join(f'<th scope="col">{escape(heading)}</th>' for heading in headings)
    body = "".join(
        ('<tr class="chosen">' if name == chosen else "<tr>")
        + f'<th scope="row">{name}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for name, *cells in rows
    )
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll" tabindex="0">{table}</div>'


def _bar(ratio: float) -> str:
    """Linear interpolation's error is at the mark, two thirds along."""
    style = "better" if ratio < _SHOWN_AS_ONE else "worse"
    return (
        f'<svg class="bar" aria-hidden="true"><rect class="{style}" y="2" height="8" rx="2" '
        f'width="{max(0.01, min(ratio / 1.5, 1)):.1%}"/><line x1="66.7%" x2="66.7%" y2="12"/></svg>'
        f'<span class="figure">{wording.ratio(ratio)}</span>'
    )
