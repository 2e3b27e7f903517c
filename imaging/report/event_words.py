"""The line that a watch prints when a source appears, changes, stops or is withdrawn."""

from imaging.inference.sources.news import SourceEvent, are_one_source
from imaging.report.source_words import (
    LABELS,
    amount_words,
    change_words,
    depth_words,
    main_amount_words,
    place_words,
)


def event_line(event: SourceEvent) -> str:
    source = event.plume
    what = f"{LABELS[source.label][0]} at {place_words(source, event.findings)}"
    start = f"{event.time} Source {event.source} {event.event}: {what}"
    if event.event == "withdrawn":
        if any(are_one_source(source, own) for own in event.findings.rejected):
            return f"{start}. The review has rejected it."
        return f"{start}. With more data, it is no longer found as a source of its own."
    if event.event in ("changed", "stopped"):
        return f"{start}, {change_words(source)}"
    start += f", {depth_words(source)} m deep"
    if source.change == "stopped":  # its amounts are those of now, and its next line has the old
        return f"{start}."
    size = f"cross-section {amount_words(source.cross_section_m2, 'm²')}"
    return f"{start}, {main_amount_words(source) or size}."
