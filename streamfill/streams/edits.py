"""Turn a released slot into the edit that its payload needs."""

from streamfill.formats import timestamps
from streamfill.formats.reading import Edit, Format, Mark
from streamfill.streams.fields.fields import Fields
from streamfill.streams.sample import Lost, Slot


def filling(slot: Slot, fields: Fields, wall: float | None = None) -> Edit:
    """The edit that puts a slot's estimates in and marks them, with the time `wall` if given."""
    order = (*slot.sample.numbers, *slot.estimates)
    estimates = {name: slot.estimates[name] for name in order if name in slot.estimates}
    values = {name: estimate.digits for name, estimate in estimates.items() if estimate.digits}
    methods = [estimates[name].method for name in values] or ["hold"]
    mark = Mark(
        stderr={name: estimate.stderr for name, estimate in estimates.items()},
        method=max(methods, key=methods.count),
        time=None if wall is None else timestamps.rfc3339(wall),
        indices={
            name: [at for at, sample in enumerate(digits) if sample]
            for name, digits in values.items()
            if isinstance(digits, list) and "" in digits
        },
    )
    quoted = {name: fields.numbers[name].quoted for name in values if name in fields.numbers}
    return Edit(values, mark, quoted=quoted)


def rebuilt(
    slot: Slot, lost: Lost, fields: Fields, format: Format, zone: str | None
) -> bytes | None:
    """A payload for a lost slot, made from the one before it. None if there is nothing to say."""
    before = slot.sample
    edit = filling(slot, fields, None if lost.time else lost.wall)
    if not (edit.values if before.numbers else slot.estimates):
        return None
    old = format.decode(before.payload)[before.payload_index].values
    values = dict(edit.values)
    if lost.sequence:
        values[lost.sequence] = str(lost.count)
    if lost.time:
        unit_ns = timestamps.unit_from_name(lost.time)
        values[lost.time] = timestamps.spell(
            lost.time_ns, old[lost.time], unit_ns, zone, lost.resolution_ns
        )
    omit = frozenset(old).difference(values, lost.copied, slot.estimates)
    return format.rebuild(
        before.payload, before.payload_index, edit._replace(values=values, omit=omit)
    )
