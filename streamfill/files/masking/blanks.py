"""Keep from the streams the cells that are blank by design."""

from streamfill.files.masking.track import Track
from streamfill.settings.model import StreamSettings
from streamfill.streams.detect import blanks


class Blanks:
    """Holds the design of each field of a device whose blanks have been found to have one."""

    def __init__(self, settings: StreamSettings) -> None:
        self._declared = {name for name, rules in settings.fields.items() if rules.kind}
        self._designs: dict[tuple[tuple[str, ...], str], blanks.Design] = {}
        self._found: dict[str, tuple[str, int]] = {}  # by field: why, and how many cells

    def check(self, track: Track) -> None:
        for name, cells in track.fields.items():
            if name in self._declared or not cells.blank.any():
                continue
            known = self._designs.get((track.device, name))
            if not (design := known or blanks.explain(name, track.fields, track.times_ns)):
                continue
            if design.only is None:
                self._designs[track.device, name] = design
            found = cells.blank if design.only is None else cells.blank & design.only
            for treatment in track.treatments(found):
                treatment.absent.append(name)
            self._found[name] = design.why, self._found.get(name, ("", 0))[1] + int(found.sum())

    def notes(self) -> list[str]:
        return [
            f"the blanks in {name} {why}, so they are taken to be by design and left: {count:,}; "
            f"--field '{name}.kind=gauge' has them filled"
            for name, (why, count) in self._found.items()
        ]
