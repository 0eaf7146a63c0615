"""Evaluate a whole recording, and put the findings as text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from textwrap import fill

from streamfill.errors import StreamfillError
from streamfill.files.evaluation import wording
from streamfill.files.evaluation.advice import Setting, advise
from streamfill.files.evaluation.recording import Recording, Signal
from streamfill.files.evaluation.scoring import Verdict, judge
from streamfill.files.evaluation.surroundings import Surroundings
from streamfill.settings.model import StreamSettings

_WIDTH = 96


@dataclass(frozen=True)
class Findings:
    recording: Recording
    verdicts: list[Verdict]
    advice: list[Setting]
    notes: list[str]

    def text(self) -> str:
        lines = [f"{self.recording.label}: {self.recording.clock}"]
        lines += [f"note: {note}" for note in self.notes]
        lines.append(fill(wording.LEGEND, _WIDTH))
        for verdict in self.verdicts:
            lines += ["", f"{verdict.signal.name}: {wording.size(verdict)}"]
            lines += _aligned(wording.table(verdict))
            for sentence in filter(None, wording.remarks(verdict)):
                lines.append(fill(sentence, _WIDTH, initial_indent="  ", subsequent_indent="    "))
        lines += ["", "Advised settings"]
        lines += [f"  {setting.toml:<24}# {setting.why}" for setting in self.advice]
        lines.append(f"  as flags: {' '.join(setting.flag for setting in self.advice)}")
        return "\n".join(lines)


def evaluate(
    recording: Recording,
    patterns: Sequence[str],
    settings: StreamSettings,
    seed: int,
    track: Callable[[Sequence[Signal]], Iterable[Signal]] = iter,
) -> Findings:
    """`track` hands out the signals, and may show how far it has got."""
    verdicts, notes = [], [*recording.notes]
    for signal in track(recording.signals):
        if verdict := judge(Surroundings(signal, recording, settings), patterns, seed):
            verdicts.append(verdict)
        else:
            notes.append(f"{signal.name} was left out: no such gaps can be hidden in it")
    if not verdicts:
        raise StreamfillError(
            f"no such gaps can be hidden in {recording.label}: they must fit within max_gap and "
            "between real readings, and --pattern own needs ten gaps in the file; "
            "try --pattern singles"
        )
    return Findings(recording, verdicts, advise(verdicts, settings, recording.period_s), notes)


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures in rows:
        cells = (text.rjust(width + 2) for text, width in zip(figures, widths[1:], strict=True))
        yield f"  {name.ljust(widths[0])}{''.join(cells)}"
