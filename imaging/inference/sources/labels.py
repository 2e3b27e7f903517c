"""Say what each source is, from its cues."""

from collections.abc import Sequence
from dataclasses import replace

from imaging.inference.detection.beds import SoundedBed
from imaging.inference.detection.feet import foot_of
from imaging.inference.detection.findings import Chart
from imaging.inference.detection.pieces import Piece
from imaging.inference.detection.plumes import FoundPlume, every_detection
from imaging.inference.sources.cues import Cues
from imaging.inference.sources.evidence import evidence_of
from imaging.inference.sources.trails import continuing, trailing

# Where passes disagree the first of these holds, as a poor view only takes evidence away.
_LABELS = "seep", "fish", "surface", "layer", "unknown"
CONTINUES = "continues"
"""The cue of what is stated to be a seep, and yet goes on from another."""
_MOST_DETECTIONS = 6  # of a source, that are judged
_FEW_BEADS = 5  # by judgement
_SLENDER_SHADOW = 2.0  # its height over its width, by judgement; a dense cloud has a shadow too
# These are judgements, of a body's width over its thickness. A school has up to about 3.
_TRAIL_FLATNESS = 3.0
_OPEN_SHEET_FLATNESS = 4.0  # if it runs out of the searched water
_SHEET_FLATNESS = 10.0

_Beds = Sequence[Sequence[SoundedBed]]
"""By map and pass."""


def _may_be_a_chance_string(cues: Cues) -> bool:
    """The edge of the searched water lines up the scraps of whatever it cuts, such as a wake."""
    plume = cues.plume
    if not (0 < plume.body.beads <= _FEW_BEADS and plume.cut_off and cues.gap):
        return False
    return cues.times_found == 1 and cues.gap.height_m > (plume.bottom_m - plume.top_m) / 2


def _is_a_seep(cues: Cues) -> bool:
    """What rises from a fixed place is tall, and has its whole flow at its foot."""
    if not cues.is_tall:
        return False
    is_a_column = cues.plume.kind == "column"
    if cues.is_shadowed and cues.form:  # so its foot cannot be seen
        return is_a_column or cues.form.height_m > _SLENDER_SHADOW * cues.form.head.width_m
    if not (is_a_column or cues.widens or (cues.is_rooted and cues.starts_at_a_point)):
        return False
    if cues.is_only_glimpsed and cues.clear_below_m > cues.plume.body.grid.height_m:
        return False
    if cues.plume.body.fork is not None:
        return True
    if _may_be_a_chance_string(cues):
        return False
    if cues.plume.body.beads and (cues.leans or not cues.is_rounded):  # fish line up by chance
        return not cues.is_aloft
    is_carried = cues.widens or (cues.leans and not cues.is_rounded)
    if cues.is_aloft:
        is_seen_well = cues.widens or cues.times_found > 1 or not cues.plume.cut_off
        is_like_fish = cues.is_rounded or cues.is_too_loud_for_bubbles
        return is_carried and is_seen_well and not is_like_fish
    if cues.is_rooted and (is_carried or cues.times_found > 1):
        return True
    if is_a_column and cues.leans and cues.grain and not cues.is_grainy:
        return True  # the seabed's echo, or a layer, may have thinned its ends
    is_of_fish = cues.is_too_loud_for_bubbles and cues.is_very_grainy
    return not is_of_fish and (is_carried or not cues.is_rounded)


def _is_a_sheet(cues: Cues) -> bool:
    least = _OPEN_SHEET_FLATNESS if cues.plume.cut_off else _SHEET_FLATNESS
    return cues.plume.kind == "layer" or cues.flatness > least


def _is_a_school(cues: Cues) -> bool:
    """Only on positive evidence, since a patch of oil that is taken for fish loses its mass."""
    has_left = cues.times_found == 1 and cues.times_absent > 0
    like_bladders = cues.is_flat_in_frequency and cues.is_as_loud_as_a_school
    return cues.has_loud_echoes or (has_left and like_bladders and cues.is_rounded)


def _stated_label(cues: Cues) -> str | None:
    return cues.source.review.label if cues.source.review else None


def label_of(cues: Cues) -> str:
    return _stated_label(cues) or _judged_label(cues)


def _judged_label(cues: Cues) -> str:
    """What is merged is what its parts are, unless pieces of no clear kind make up a seep."""
    whole = _label_by_its_cues(cues)
    parts = [_label_by_its_cues(Cues(own, cues.source, cues.bed)) for own in cues.plume.body.parts]
    return min(parts, key=_LABELS.index) if set(parts) - {"unknown"} else whole


def _label_by_its_cues(cues: Cues) -> str:
    # A wake is widest at the top too, but does not begin at a point.
    from_a_vent = cues.is_tall and (not cues.is_aloft or (cues.widens and cues.starts_at_a_point))
    if cues.hangs_from_the_surface and not (from_a_vent or cues.is_too_loud_for_bubbles):
        return "surface"
    if _is_a_seep(cues):
        return "seep"
    if _is_a_sheet(cues) and not cues.is_too_loud_for_bubbles:
        return "layer"
    return "fish" if _is_a_school(cues) else "unknown"


def _like_life(cues: Cues, among_fish: bool) -> str:
    """Give what is too little for the label of fish, and yet speaks against a patch of fluid."""
    if among_fish:
        return "the search found fish too"
    if cues.is_grainy and not cues.is_fine:
        return "single echoes stand out in it"
    if cues.is_as_loud_as_a_school and not cues.is_fine:
        if cues.is_rooted and not cues.is_tall:
            return "it is as loud as a school, and lies on the seabed"
        if cues.times_absent:
            return "it is as loud as a school, and was absent on another pass"
    return ""


def _cues(plume: FoundPlume, source: FoundPlume, beds: _Beds) -> Cues:
    return Cues(plume, source, beds[plume.body.map_number][plume.body.pass_number])


def _is_shown_aloft(cues: Cues, other: Cues) -> bool:
    """Whether it only may reach the seabed, through water that a better view heard to be clear."""
    if not (cues.is_rooted and cues.gap and other.is_aloft) or cues.plume.opaque:
        return False
    gap_m = cues.gap.height_m
    return (
        other.clear_below_m > gap_m / 2 and other.plume.bottom_m > cues.plume.bottom_m - gap_m / 4
    )


def _most_telling(source: FoundPlume, beds: _Beds) -> Cues:
    detections = every_detection(source)
    detections.sort(key=lambda own: -(own.cross_section_m2.value or 0))
    each = [_cues(own, source, beds) for own in detections[:_MOST_DETECTIONS]]
    each = [own for own in each if not any(_is_shown_aloft(own, other) for other in each)]
    return min(each, key=lambda own: _LABELS.index(_judged_label(own)))


def _with_a_foot(cues: Cues) -> FoundPlume:
    plume = cues.plume
    body = plume.body
    if plume.foot or not (cues.form and body.voxels):
        return plume
    piece = Piece(cues.bed.chart.area, body.voxels, bottom_m=cues.form.bottom_m)
    foot = None if piece.is_empty else foot_of(cues.bed, piece)
    return replace(plume, foot=foot)


def _with_feet(source: FoundPlume, beds: _Beds) -> FoundPlume:
    """A seep is shown at its foot, even where its shape was no column's."""
    sightings = tuple(
        replace(own, detections=tuple(_with_a_foot(_cues(d, source, beds)) for d in own.detections))
        for own in source.sightings
    )
    feet = (detection.foot for own in sightings for detection in own.detections)
    return replace(source, sightings=sightings, foot=source.foot or next(filter(None, feet), None))


def _labelled(cues: Cues, seeps: Sequence[Cues], among_fish: bool) -> FoundPlume:
    label = label_of(cues)
    others = [seep for seep in seeps if seep is not cues]
    stated = _stated_label(cues)
    reason = None
    if label == "seep" and not stated:  # a second flow for the same column would count it twice
        reason = next(filter(None, (continuing(cues, seep) for seep in others)), None)
        label = "unknown" if reason else label
    elif label == "layer" or (label == "unknown" and cues.flatness > _TRAIL_FLATNESS):
        reason = next(filter(None, (trailing(cues, seep) for seep in others)), None)
        label = "layer" if reason and not stated else label
    evidence = evidence_of(cues) | ({"source": reason} if reason else {})
    if stated:
        evidence["review"] = f"The review says {stated}, and its own cues {_judged_label(cues)}."
    if stated == "seep" and (text := next(filter(None, (continuing(cues, o) for o in others)), "")):
        evidence[CONTINUES] = text
    like_life = _like_life(cues, among_fish) if label == "unknown" and not reason else ""
    return replace(
        cues.source, label=label, evidence=evidence, fed_by_a_seep=bool(reason), like_life=like_life
    )


def labelled(sources: Sequence[FoundPlume], charts: Sequence[Chart]) -> list[FoundPlume]:
    beds = [[SoundedBed(chart, own) for own in chart.passes] for chart in charts]
    each = [_most_telling(source, beds) for source in sources]
    seeps = [cues for cues in each if label_of(cues) == "seep"]
    among_fish = any(label_of(cues) == "fish" for cues in each)
    judged = (_labelled(cues, seeps, among_fish) for cues in each)
    return [_with_feet(own, beds) if own.label == "seep" else own for own in judged]
