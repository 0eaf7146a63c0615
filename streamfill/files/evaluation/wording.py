"""The findings in words and table cells, the same for the terminal and for the report."""

import numpy as np

from streamfill.files.evaluation.scoring import Verdict

PATTERN_NAMES = {"singles": "singles", "bursts": "bursts", "own": "own gaps"}
BANDS = (2, 4, 8, 15)  # the values of the paper's n that are shown
LEGEND = (
    "Errors are RMS errors on the hidden samples, as a share of linear interpolation's: lower is "
    "better. Coverage is the share of true values within two standard errors: about 95% is right."
)


def ratio(value: float) -> str:
    return f"{value:.2f}" if 0.095 <= value < 1000 else f"{value:.2g}"


def percent(share: float | None) -> str:
    if share is None:
        return "-"
    if share < 1e-6:
        return "<0.0001%" if share else "0%"
    return f"{share:.0%}" if share >= 0.0995 else f"{100 * share:.2g}%"


def size(verdict: Verdict) -> str:
    real = np.count_nonzero(~np.isnan(verdict.signal.samples))
    hidden = sum(np.count_nonzero(mask) for mask in verdict.hidden.values())
    lost = f", {verdict.lost_share:.1%} lost" if verdict.lost_share else ""
    return f"{real:,} readings{lost}; {hidden:,} hidden"


def table(verdict: Verdict) -> list[list[str]]:
    """The methods ranked, under a row of headings."""
    patterns = [PATTERN_NAMES[name] for name in verdict.hidden]
    rows = [
        [
            score.method,
            ratio(score.ratio),
            *map(ratio, score.ratios.values()),
            f"{score.error:.3g}",
            percent(score.coverage),
        ]
        for score in verdict.scores
    ]
    return [["method", "overall", *patterns, "RMS error", "coverage"], *rows]


def band(verdict: Verdict) -> str:
    if (spectrum := verdict.spectrum) is None:
        return "Too few stretches are free of gaps to measure the energy in the paper's band."
    shares = ", ".join(f"{percent(spectrum.share_in_top(n))} at n={n}" for n in BANDS)
    return f"Energy in the top 1/n of the band, which the paper's kernel needs empty: {shares}."


def lookahead(verdict: Verdict) -> str:
    steps = ", ".join(f"{ratio(value)} at {n}" for n, value in verdict.by_lookahead.items())
    return f"Error of {verdict.method} by look-ahead, from its own past alone: {steps}."


def outages(verdict: Verdict) -> str:
    if (found := verdict.outages) is None:
        return ""
    tried = (
        f"Outages of {found.length} samples: {ratio(found.ratio)} of linear interpolation's error"
    )
    if found.is_good:
        return f"{tried}. A max_gap of {found.length} would fill them well."
    return f"{tried}, which is too much to advise filling them."


def remarks(verdict: Verdict) -> list[str]:
    return [band(verdict), lookahead(verdict), outages(verdict)]
