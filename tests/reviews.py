"""A raw line over two flares, and ways to review it, for the tests of the review and the viewer."""

import csv
import json
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import imaging
from datasets.trials.surveys import Flare, Survey

LINE = Survey(pings=56, beams=64, samples=200, step_m=0.25, beam_deg=2.5, slab_deg=2, depth_m=36)
LOUD = Flare(8, 14, 14, 33, 1.6, 22)
FAINT = Flare(-7, 30, 16, 33, 1.6, 18)
OIL = {"fluid": "oil", "d50_m": 2e-3, "size_log_sd": 0.3, "api_gravity": 35, "upwelling": False}
HOSTILE = '<img src=x onerror="window.hacked=1"></script>, "=1+1" ø'
PLACE = "latitude_deg", "longitude_deg", "top_m", "bottom_m", "start_time", "end_time"


def weigh(source, folder, **more):
    return imaging.quantify(source, folder, calibration_db=-75, workers=1, **(OIL | more))


def row_of(plume, **cells):
    """Give what a user would copy from plumes.csv, with these cells added."""
    return {name: getattr(plume, name) for name in PLACE} | cells


def write_rows(folder, *rows):
    Path(folder).mkdir(exist_ok=True)
    names = dict.fromkeys(["verdict", *(name for row in rows for name in row)])
    with Path(folder, "review.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows(rows)


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def call(viewer, path, body=None, headers=None, **query):
    """Ask the viewer as its page does. Give the status, and the JSON or else the bytes."""
    root, _, key = viewer.address.partition("?key=")
    path += f"?query={urllib.parse.quote(json.dumps(query))}" * bool(query)
    content = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(root + path, content, {"X-Viewer-Key": key} | (headers or {}))
    try:
        answer = urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    except urllib.error.HTTPError as error:
        answer = error
    with answer:
        is_json = answer.headers.get_content_type() == "application/json"
        return answer.status, json.load(answer) if is_json else answer.read()
