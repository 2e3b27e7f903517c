"""What a search found, in sentences and in rows of text."""

from imaging.inference.detection.findings import Findings
from imaging.inference.detection.plumes import FoundPlume, PlumeTruth
from imaging.text import counted

_KINDS = {"column": "rising column", "patch": "patch", "layer": "layer"}


def place_words(item: FoundPlume | PlumeTruth) -> str:
    if item.latitude_deg is None or item.longitude_deg is None:
        return f"{item.east_m:.0f} m across, {item.north_m:.0f} m along" if isinstance(item, FoundPlume) else "-"
    north, east = "NS"[item.latitude_deg < 0], "EW"[item.longitude_deg < 0]
    return f"{abs(item.latitude_deg):.5f}{north} {abs(item.longitude_deg):.5f}{east}"


def findings_sentences(findings: Findings) -> list[str]:
    searched = f"{counted(findings.pings, 'ping')}"
    if not findings.plumes:
        sentences = [f"No plume stands out in {searched}."]
    else:
        counts = {kind: sum(plume.kind == kind for plume in findings.plumes) for kind in _KINDS}
        kinds = [counted(count, _KINDS[kind], "patches" if kind == "patch" else None) for kind, count in counts.items() if count]
        first = findings.plumes[0]
        sentences = [
            f"The search of {searched} found {', '.join(kinds[:-1])}{' and ' * (len(kinds) > 1)}{kinds[-1]}.",
            f"The strongest is a {_KINDS[first.kind]} at {place_words(first)}, {first.top_m:.4g} to {first.bottom_m:.4g} m deep.",
        ]
    if findings.missed:
        sentences.append(f"Of the simulation's, it did not find {', '.join(item.name for item in findings.missed)}.")
    if findings.plumes and not findings.calibrated:
        sentences.append("The sonar is uncalibrated, so the cross-sections are only relative.")
    return sentences


def plume_rows(findings: Findings) -> list[list[str]]:
    several = len({round(item.frequency_hz) for item in findings.maps}) > 1
    rows = [["", "kind", "centre", "depth (m)", "cross-section (m²)", *["kHz"] * several]]
    for number, plume in enumerate(findings.plumes, 1):
        size = plume.cross_section_m2
        amount = f"{size.value:.2g} ({size.low:.2g} to {size.high:.2g})" + "+" * plume.cut_off
        rows.append([str(number), plume.kind, place_words(plume), f"{plume.top_m:.4g} to {plume.bottom_m:.4g}", amount, *[f"{plume.frequency_hz / 1e3:.4g}"] * several])
        if truth := plume.truth:
            true_size = "-" if truth.cross_section_m2 is None else f"{truth.cross_section_m2:.2g}"
            rows.append(["", f"true {truth.name}", place_words(truth), f"{truth.top_m:.4g} to {truth.bottom_m:.4g}", true_size, *[""] * several])
    return rows


def search_rows(findings: Findings) -> list[list[str]]:
    rows = [["map", "frequency (kHz)", "pings", "with interference", "voxel (m)", "area searched (m²)"]]
    for number, item in enumerate(findings.maps, 1):
        side_m, height_m = item.voxel_m
        rows.append([str(number), f"{item.frequency_hz / 1e3:.4g}", str(item.pings), str(item.pings_with_interference), f"{side_m:g} × {side_m:g} × {height_m:g}", f"{item.area_m2:,.0f}"])
    return rows
