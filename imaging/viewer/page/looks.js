// What the map, the echogram and the fan each draw, and which detection a place in them means.

import {
  LABEL_COLOURS, abeam, byId, currentMap, detections, isRejected, seenFrom, view,
} from "./shared.js";

const CURSOR = "#ff3df2";
const SEABED = { color: "#ff8a1e", width: 1.5 };
const MOST_MARKS = 150;

const isField = () => view.state.kind === "field";
const common = () => ({ map: view.map, layer: byId("layer").value });
const isChosen = (detection) => detection.of.id === view.chosen;
const colourOf = (own) => (isRejected(own) ? "#8a8f94" : LABEL_COLOURS[own.of.label]);
const line = (x0, y0, x1, y1, more = {}) =>
  ({ type: "line", x0, y0, x1, y1, line: { color: CURSOR, width: 1.5 }, ...more });
const curve = (x, y, style) => ({ x, y, mode: "lines", line: style, hoverinfo: "skip" });

function ring(x, y, radius, style) {
  return {
    type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y,
    x0: -radius, x1: radius, y0: -radius, y1: radius, ...style,
  };
}

const cursorAt = (x, y) => (y === null ? [] : [ring(x, y, 5, { line: { color: CURSOR, width: 2 } })]);

// Give the least and the most of those that are finite.
export function span(values) {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return [low, high];
}

function edges(middles) {
  const half = middles.length > 1 ? (middles[1] - middles[0]) / 2 : 0.5;
  return [middles[0] - half, middles.at(-1) + half];
}

function styleOf(scale, unit = "Sv (dB)") {
  const uncalibrated = currentMap().calibrated === false ? ", uncalibrated" : "";
  return { scale, colours: byId("colours").value, unit: isField() ? "" : unit + uncalibrated };
}

function tag(detection, x, y, more) {
  return {
    x, y, text: `${isRejected(detection) ? "×" : detection.of.number ?? "…"}`, showarrow: false,
    bgcolor: "rgba(255,255,255,.85)", bordercolor: colourOf(detection),
    font: { size: isChosen(detection) ? 13 : 10 }, ...more,
  };
}

// The chosen one is never among those that are left out.
const some = (all) =>
  [...all.filter((own) => !isChosen(own)).slice(0, MOST_MARKS), ...all.filter(isChosen)];

function boxMarks(boxes, cursor) {
  const shown = some(boxes);
  const shapes = shown.map((own) => ({
    type: "rect", x0: own.box[0], x1: own.box[1], y0: own.box[2], y1: own.box[3],
    line: { color: colourOf(own), width: isChosen(own) ? 2.5 : 1,
            dash: isRejected(own) ? "dot" : "solid" },
  }));
  const corner = { xanchor: "left", yanchor: "top" };
  const annotations = shown.map((own) => tag(own, own.box[0], own.box[2], corner));
  return { shapes: [...shapes, ...cursor], annotations };
}

// Of the boxes that hold a place, the smallest is meant.
export function boxAt(boxes, x, y) {
  const area = ({ box }) => (box[1] - box[0]) * (box[3] - box[2]);
  return boxes
    .filter(({ box }) => x >= box[0] && x <= box[1] && y >= box[2] && y <= box[3])
    .sort((one, other) => area(one) - area(other))[0];
}

export const sectionBoxes = () => detections().map((own) =>
  ({ ...own, box: [own.rows[0] - 0.5, own.rows[1] + 0.5, ...own.depths_m] }));

// Each is round as much of a detection as lies in this ping.
export function fanBoxes() {
  const { side_m: side, reach_m: reach, tilts_deg: tilts } = currentMap();
  const heard = detections().filter(({ rows }) => rows[0] <= view.row && view.row <= rows[1]);
  const inside = new Map(heard.map((own) => [own.at, []]));
  for (const [east, north, depth, , at] of view.track.cloud) {
    if (!inside.has(at)) continue;
    const [across, ahead] = seenFrom(view.row, east, north);
    inside.get(at).push([across, depth, tilts.length ? 0 : Math.abs(ahead)]);
  }
  return heard.map((own) => {
    const points = inside.get(own.at);
    if (!points.length) return { ...own, box: [-reach, reach, ...own.depths_m] };
    // A fan may be tilted, so the nearest points count even if none lies in its plane.
    const most = span(points.map((point) => point[2]))[0] + 1.5 * side;
    const near = points.filter((point) => point[2] <= most);
    const [left, right] = span(near.map((point) => point[0]));
    const [top, bottom] = span(near.map((point) => point[1]));
    return { ...own, box: [left - side, right + side, top - side / 2, bottom + side / 2] };
  });
}

export function trackLines() {
  const { places_m: places, pass } = view.track;
  const every = Math.ceil(places.length / 3000);
  const passes = new Map();
  places.forEach((place, row) => {
    if (!passes.has(pass[row])) passes.set(pass[row], []);
    if (row % every === 0 || pass[row + 1] !== pass[row]) passes.get(pass[row]).push(place);
  });
  const points = [...passes.values()].flatMap((own) => [...own, [null, null, null]]);
  return [0, 1, 2].map((axis) => points.map((point) => point[axis]));
}

export const fanEnds = () =>
  (currentMap().across_m ?? view.swath ?? [-1, 1].map((side) => side * currentMap().reach_m / 2))
    .map((across) => abeam(view.row, across));

// A source has one on each map that has it: that of its best detection, or else of its last.
export function markers() {
  const bySource = new Map();
  for (const own of detections()) if (!bySource.get(own.source)?.best) bySource.set(own.source, own);
  return some([...bySource.values()]);
}

export const plan = {
  query: () => ({ ...common(), depth_m: isField() ? view.depth : null }),
  isTrueToScale: () => !currentMap().planes,
  whole(picture) {
    const track = (axis) => view.track.places_m.map((place) => place[axis]);
    const reach = currentMap().reach_m;
    const around = ([low, high]) => [low - reach, high + reach];
    if (!picture.values) return [...around(span(track(0))), ...around(span(track(1)))];
    if (isField()) return [...edges(picture.x), ...edges(picture.y)];
    return [...span([...edges(picture.x), ...track(0)]), ...span([...edges(picture.y), ...track(1)])];
  },
  parts(picture) {
    const shown = markers();
    const shapes = shown.map((own) => ring(...own.marker_m, isChosen(own) ? 7 : 4, {
      fillcolor: isRejected(own) ? "rgba(0,0,0,0)" : colourOf(own), line: { color: "#fff", width: 1.5 },
    }));
    const picked = (view.picked ?? []).flatMap((place) => cursorAt(...place));
    const cursor = [line(...fanEnds().flat()), ...cursorAt(...abeam(view.row, view.across))];
    const [x, y] = trackLines();
    const scale = isField() ? view.scale : view.planScale;
    return {
      style: styleOf(scale ?? picture.limits ?? [0, 1], "dB"),
      traces: isField() ? [] : [{ color: "#fff", width: 3 }, { color: "#11181f", width: 1 }]
        .map((style) => curve(x, y, style)),
      titles: currentMap().planes ? ["to starboard (m)", "ping"] : ["east (m)", "north (m)"],
      marks: {
        shapes: [...shapes, ...cursor, ...picked],
        annotations: shown.map((own) => tag(own, ...own.marker_m, { xshift: 15, yshift: 10 })),
      },
    };
  },
};

const depthTitle = () => (currentMap().planes ? "below the array (m)" : "depth (m)");

export const section = {
  downward: true,
  query: () => ({ ...common(), across_m: isField() ? view.across : 0 }),
  isTrueToScale: () => false,
  whole(picture) {
    const [top, bottom] = edges(picture.y);
    const last = picture.values.findLastIndex((row) => row.some((value) => value === value));
    const heard = Math.max(picture.y[last] ?? bottom, span(picture.seabed_m?.[1] ?? [])[1]);
    const end = isField() ? bottom : top + 1.05 * (heard - top);
    return [-0.5, view.track.pass.length - 0.5, top, end];
  },
  parts: (picture) => ({
    style: styleOf(view.scale ?? picture.limits ?? [-100, -40]),
    traces: picture.seabed_m ? [curve(...picture.seabed_m, SEABED)] : [],
    titles: [isField() && !currentMap().planes ? "voxels northward" : "pings, in order", depthTitle()],
    marks: boxMarks(sectionBoxes(), [
      line(view.row, 0, view.row, 1, { yref: "paper" }), ...cursorAt(view.row, view.depth),
    ]),
  }),
};

export const fan = {
  downward: true,
  query: () => ({
    ...common(), row: view.row, tilt: byId("tilt").hidden ? null : Number(byId("tilt").value),
  }),
  isTrueToScale: () => !isField(),
  // The frame is kept while the fan fills it well enough, so that it stands still as pings go by.
  whole(picture) {
    const own = [...edges(picture.x), ...edges(picture.y)];
    const size = Math.max(own[1] - own[0], own[3] - own[2]);
    if (!this.frame?.every((edge, n) => Math.abs(edge - own[n]) < 0.06 * size)) this.frame = own;
    const [left, right] = span(picture.seabed_m?.[0] ?? []);
    view.swath = left < right ? [left, right] : this.frame.slice(0, 2);
    return this.frame;
  },
  parts(picture) {
    const cursor = cursorAt(view.across, view.depth);
    return {
      style: styleOf(view.scale ?? picture.limits ?? [0, 1]),
      traces: picture.seabed_m ? [curve(...picture.seabed_m, { ...SEABED, width: 1 })] : [],
      titles: [isField() && !currentMap().planes ? "east (m)" : "to starboard (m)", depthTitle()],
      marks: boxMarks(fanBoxes(), cursor),
    };
  },
};
