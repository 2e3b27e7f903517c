// The view in three dimensions. Each of its parts can be hidden by a click in the legend.

import { fanEnds, span, trackLines } from "./looks.js";
import { abeam, ask, byId, currentMap, detections, isRejected, view } from "./shared.js";

const CONFIG = { displaylogo: false, modeBarButtons: [["toImage", "resetCameraLastSave3d"]] };
const TRUTH = { color: "#ff3df2", size: 1.5 };
const PAUSE_MS = 200;
const figure = byId("scene");
const plot = figure.querySelector(".plot");
const caption = figure.querySelector("figcaption");
let kept = null;
let timer = null;

function points(name, rows, marker, more = {}) {
  if (!rows?.length) return [];
  const [x, y, z, level] = [0, 1, 2, 3].map((axis) => rows.map((row) => row[axis]));
  const byLevel = { color: level, colorscale: byId("colours").value, cmin: view.scale?.[0],
                    cmax: view.scale?.[1] };
  return [{ type: "scatter3d", mode: "markers", name, x, y, z, uid: name, hoverinfo: "x+y+z",
            marker: { size: 2, ...byLevel, ...marker }, ...more }];
}

function curve(name, [x, y, z], color) {
  return { type: "scatter3d", mode: "lines", name, uid: name, x, y, z, hoverinfo: "skip",
           line: { color, width: 4 } };
}

// Nested surfaces through the loudest part of a field, within the colour scale.
function volume(name, grid, more = {}) {
  if (!grid) return [];
  const [low, high] = view.scale;
  const sorted = grid.values.filter((value) => value === value).sort();
  if (!sorted.length) return [];
  const share = (part) => sorted[Math.floor(part * (sorted.length - 1))];
  const top = Math.min(high, share(0.999));
  const least = Math.max((low + top) / 2, share(0.8));
  const [x, y, z, value] = [[], [], [], []];
  grid.values.forEach((own, at) => {
    x.push(grid.x[at % grid.x.length]);
    y.push(grid.y[Math.floor(at / grid.x.length) % grid.y.length]);
    z.push(grid.z[Math.floor(at / grid.x.length / grid.y.length)]);
    value.push(own > low ? own : low);
  });
  return [{
    type: "volume", name, uid: name, x, y, z, value, isomin: least, isomax: Math.max(top, least),
    cmin: low, cmax: high, cauto: false, colorscale: byId("colours").value, showscale: false,
    showlegend: true, opacity: 0.45, surface: { count: 4 }, hoverinfo: "skip",
    lighting: { ambient: 0.75, diffuse: 0.6 }, ...more,
  }];
}

function seabed(scene) {
  if (!scene.seabed_m) return [];
  // A level seabed would else show its noise as ridges.
  const [top, bottom] = span(scene.seabed_m.flatMap((row) => [...row]));
  return [{
    cauto: false, cmin: Math.min(top, 0.85 * bottom), cmax: bottom,
    type: "surface", name: "Seabed", uid: "Seabed", x: [...scene.seabed_east_m],
    y: [...scene.seabed_north_m], showscale: false, showlegend: true, hoverinfo: "x+y+z",
    z: scene.seabed_m.map((row) => Array.from(row, (own) => (own === own ? own : null))),
    colorscale: [[0, "#e9d9b4"], [1, "#7d6848"]], lighting: { ambient: 0.6, diffuse: 0.7 },
  }];
}

// A layer has no voxels of its own, so it is a sheet along the track, out to 45° on each side.
function sheet({ rows: [first, last], depths_m: [top, bottom], of }) {
  const depth = (top + bottom) / 2;
  const rows = Array.from({ length: 41 }, (_, at) => Math.round(first + (last - first) * at / 40));
  const ends = rows.map((row) => [-1, 1].map((side) =>
    [...abeam(row, side * Math.max(depth - view.track.places_m[row][2], 1)), depth]));
  const [x, y, z] = [0, 1, 2].map((axis) => ends.map((pair) => pair.map((own) => own[axis])));
  return { type: "surface", name: `Layer ${of.number ?? ""}`, x, y, z, showscale: false, opacity: 0.25,
           showlegend: true, hoverinfo: "z", colorscale: [[0, "#5fae5a"], [1, "#5fae5a"]] };
}

function plumes() {
  const all = new Map(detections().map((own) => [own.at, own]));
  const of = (holds) => view.track.cloud.filter((row) => all.has(row[4]) && holds(all.get(row[4])));
  const standing = [...all.values()].filter((own) => !isRejected(own) && own.best);
  const tags = standing.map((own) => ({
    x: own.centre_m[0], y: own.centre_m[1], z: own.depths_m[0], text: `${own.of.number ?? "…"}`,
    showarrow: false, yshift: 10, bgcolor: own.of.id === view.chosen ? "#ffd978" : "#fff",
  }));
  const traces = [
    ...points("Plumes", of((own) => !isRejected(own)), { opacity: 0.35 }),
    ...points("Rejected", of(isRejected), { color: "#a5aab0" }, { visible: "legendonly" }),
    ...standing.filter((own) => own.of.anchor.kind === "layer").map(sheet),
  ];
  return [traces, tags.slice(0, 60)];
}

function fanOutline(scene) {
  const [left, right] = fanEnds();
  const { top_m: top, bottom_m: bottom, reach_m: reach } = currentMap();
  const array = view.track.places_m[view.row];
  const deepest = span(scene.seabed_m?.flatMap((row) => [...row]) ?? [array[2] + 0.7 * reach])[1];
  const corners = bottom === undefined
    ? [array, [...left, deepest], [...right, deepest], array]
    : [[...left, top], [...left, bottom], [...right, bottom], [...right, top], [...left, top]];
  return curve("Fan", [0, 1, 2].map((axis) => corners.map((own) => own[axis])), "#1b6fb5");
}

function traces(scene) {
  const isField = view.state.kind === "field";
  const track = isField ? scene.track_m && [0, 1, 2].map((n) => scene.track_m.map((own) => own[n]))
    : trackLines();
  const [found, tags] = plumes();
  const middle = (view.scale[0] + view.scale[1]) / 2;
  const ground = [...seabed(scene), ...(track ? [curve("Track", track, "#11181f")] : [])];
  // They lie far from a field, and would leave it small.
  const aside = isField ? { visible: "legendonly" } : {};
  return [[
    ...found,
    ...(scene.volume ? [] : points("Echoes", scene.echoes?.filter((own) => own[3] > middle), {})),
    ...volume(isField ? "Field" : "This ping", scene.volume),
    ...volume("Truth", scene.true_volume, { visible: "legendonly" }),
    ...points("Truth", scene.truth?.filter((own) => !own[3]), TRUTH),
    ...points("True layers", scene.truth?.filter((own) => own[3]), TRUTH, { visible: "legendonly" }),
    ...ground.map((own) => ({ ...own, ...aside })),
    fanOutline(scene),
  ], tags];
}

// True to scale about what is shown, in a box that is never so flat that it could not be turned.
function fit() {
  const shown = plot.data.filter((own) => own.visible !== "legendonly");
  const spans = ["x", "y", "z"].map((axis) =>
    span(shown.flatMap((own) => own[axis].flat()).filter((own) => own !== null)));
  const most = Math.max(...spans.map(([low, high]) => high - low), 1e-3);
  const change = {};
  spans.forEach(([low, high], at) => {
    const isCounted = currentMap().planes && at === 1;
    const size = isCounted ? high - low + 1 : 1.02 * Math.max(high - low, 0.2 * most);
    const range = [(low + high - size) / 2, (low + high + size) / 2];
    change[`scene.${"xyz"[at]}axis.range`] = at === 2 ? range.reverse() : range;
    change[`scene.aspectratio.${"xyz"[at]}`] = isCounted ? 1 : 1.5 * size / most;
  });
  return Plotly.relayout(plot, change);
}

function queryNow() {
  const query = { map: view.map, layer: byId("layer").value };
  if (view.state.kind !== "field") return { ...query, row: currentMap().tilts_deg.length ? view.row : 0 };
  // A large field is shown about the cursor, and that part is moved in long steps.
  const [west, east] = currentMap().across_m;
  const step = (east - west) / 8 || 1;
  return { ...query, row: view.row - (view.row % 32), across_m: Math.round(view.across / step) * step };
}

async function draw() {
  if (figure.hidden || !view.scale) return;
  const isFirst = !plot.layout;
  const query = queryNow();
  const name = JSON.stringify([query, view.state.version]);
  if (kept?.name !== name) kept = { name, promise: ask("scene", query) };
  try {
    const scene = await kept.promise;
    if (scene.unfinished || scene.note) kept = null;
    if (scene.unfinished) return showScene();
    const [data, annotations] = traces(scene);
    const planes = currentMap().planes;
    const axis = (text) => ({ title: { text }, showspikes: false });
    await Plotly.react(plot, data, {
      width: plot.clientWidth, height: plot.clientHeight, margin: { l: 0, r: 0, t: 0, b: 0 },
      font: { size: 11 }, uirevision: view.map + 1,
      legend: { orientation: "h", x: 0, y: 1, itemsizing: "constant" },
      scene: {
        aspectmode: "manual", annotations, dragmode: "turntable",
        camera: { eye: { x: 0.9, y: -2.45, z: 0.95 }, center: { x: 0.08, z: -0.05 } },
        xaxis: axis("east (m)"), yaxis: axis(planes ? "ping" : "north (m)"),
        zaxis: axis("depth (m)"),
      },
    }, CONFIG);
    await fit();
    if (isFirst) plot.on("plotly_restyle", fit);
    caption.textContent = scene.note ?? scene.title ?? "Drag to turn it. Click a name to show or hide that.";
  } catch (error) {
    kept = null;
    caption.textContent = error.message;
  }
}

// It is slow to draw, so it waits until the keys have rested.
export function showScene() {
  clearTimeout(timer);
  timer = setTimeout(draw, PAUSE_MS);
}

export function toggleScene() {
  figure.hidden = !figure.hidden;
  byId("panes").classList.toggle("turned", !figure.hidden);
  byId("turn").setAttribute("aria-pressed", !figure.hidden);
  if (!plot.layout) caption.textContent = "Drawing…";
}

new ResizeObserver(showScene).observe(plot);
