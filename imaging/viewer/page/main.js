// Ties the panes to one cursor, takes the keys, and follows the folder as it changes.

import * as looks from "./looks.js";
import { Pane } from "./pane.js";
import {
  choose, describe, enumerate, fill, inOrder, judge, pick, showReview, startReview,
} from "./review.js";
import { showScene, toggleScene } from "./scene.js";
import { abeam, ask, byId, currentMap, detections, request, seenFrom, view } from "./shared.js";

const POLL_MS = 500;
const NEAR_PIXELS = 14;
const rows = () => view.track.pass.length;

const fan = new Pane("fan", looks.fan, (across, depth) =>
  clicked({ across, depth }, looks.boxAt(looks.fanBoxes(), across, depth)));
const section = new Pane("section", looks.section, (row, depth) => {
  const found = looks.boxAt(looks.sectionBoxes(), row, depth);
  const at = Math.min(Math.max(Math.round(row), 0), rows() - 1);
  const across = found ? seenFrom(at, ...found.centre_m)[0] : view.across;
  clicked({ row: at, depth, across }, found);
});
const plan = new Pane("plan", looks.plan, clickedOnTheMap);
const panes = [fan, section, plan];

async function move(cursor = {}) {
  const way = Math.sign(cursor.row - view.row) || 1;
  Object.assign(view, cursor);
  view.row = Math.min(Math.max(view.row, 0), rows() - 1);
  byId("row").value = view.row;
  sessionStorage.setItem("cursor", JSON.stringify([view.map, view.row, view.chosen]));
  showScene();
  await fan.show();
  if (!view.scale && fan.picture?.limits) setScale(fan.picture.limits);
  // The ping is painted before the marks on the other panes are moved.
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  const next = view.row + way;
  if (next >= 0 && next < rows()) fan.fetched({ row: next }).catch(() => {});
  await Promise.all([section.show(), plan.show()]);
  // A cut of the raw image may lie between its samples.
  const limits = section.picture?.limits ?? plan.picture?.limits;
  if (!view.scale && limits) setScale(limits);
  if (!view.planScale && plan.picture?.limits) setScale(plan.picture.limits, "plan-");
}

function clicked(cursor, detection) {
  if (detection) choose(detection.of.id);
  byId("depth").value = cursor.depth.toFixed(1);
  move(cursor);
}

// The fan that comes nearest to a place is meant, and one of the present pass if any will do.
function rowThrough(east, north) {
  const { pass } = view.track;
  const { reach_m: reach } = currentMap();
  let best = [Infinity, 0];
  for (let row = 0; row < pass.length; row++) {
    const [across, ahead] = seenFrom(row, east, north).map(Math.abs);
    const otherPass = pass[row] === pass[view.row] ? 0 : 0.01 * reach;
    const cost = ahead + 0.02 * across + Math.max(across - reach, 0) + otherPass;
    if (cost < best[0]) best = [cost, row];
  }
  return best[1];
}

function clickedOnTheMap(east, north) {
  if (view.picked) {
    pick([east, north]);
    return plan.show();
  }
  const [left, right] = plan.plot.layout.xaxis.range;
  const apart = ({ marker_m: [x, y] }) => Math.hypot(x - east, y - north);
  const [nearest] = looks.markers().sort((one, other) => apart(one) - apart(other));
  if (nearest && apart(nearest) < NEAR_PIXELS * (right - left) / plan.size()[0]) {
    return goToDetection(nearest);
  }
  const row = rowThrough(east, north);
  move({ row, across: seenFrom(row, east, north)[0] });
}

function goToDetection({ row, centre_m: centre, depths_m: [top, bottom], source }) {
  choose(view.state.sources[source].id);
  const [across, ahead] = seenFrom(row, ...centre);
  const depth = (top + bottom) / 2;
  const { tilts_deg: tilts } = currentMap();
  if (tilts.length) {
    const down = depth - view.track.places_m[row][2];
    const tilt = Math.asin(ahead / Math.hypot(across, ahead, down)) * 180 / Math.PI;
    const off = tilts.map((own) => Math.abs(own - tilt));
    byId("tilt").value = off.indexOf(Math.min(...off));
  }
  plan.bringIntoView(...centre);
  section.bringIntoView(row, depth);
  fan.bringIntoView(across, depth);
  return move({ row, across, depth });
}

async function goTo(id) {
  const at = view.state.sources.findIndex((own) => own.id === id);
  if (at < 0) return;
  const own = view.state.detections.filter((each) => each.source === at);
  const here = own.filter((each) => each.map === view.map);
  const best = (here.length ? here : own).find((each) => each.best) ?? here.at(-1) ?? own[0];
  choose(id);
  if (best.map !== view.map) await openMap(best.map);
  return goToDetection(best);
}

function stepDetections(way) {
  if (view.state.kind === "field") {
    const step = fan.picture.y[1] - fan.picture.y[0] || 0;
    const { top_m: top, bottom_m: bottom } = currentMap();
    return move({ depth: Math.min(Math.max(view.depth + way * step, top), bottom) });
  }
  const ordered = inOrder();
  const at = ordered.findIndex((own) => own.id === view.chosen);
  if (ordered.length) goTo(ordered.at(at < 0 ? Math.min(way, 0) : (at + way) % ordered.length).id);
}

async function openMap(number, state = view.state) {
  const track = await ask("track", { map: number });
  const isAnother = number !== view.map || !view.track;
  Object.assign(view, { state, track, map: number, row: Math.min(view.row, track.pass.length - 1) });
  const { tilts_deg: tilts } = currentMap();
  fill(byId("map"), state.maps.map((own, at) => [at, `Map ${at + 1}: ${own.title}`]), number);
  fill(byId("tilt"), tilts.map((own, at) => [at, `${own.toFixed(1)}° ahead`]),
       isAnother ? (tilts.length - 1) >> 1 : undefined);
  byId("map").hidden = state.maps.length < 2;
  byId("tilt").hidden = !tilts.length;
  byId("row").max = rows() - 1;
  for (const pane of panes) {
    pane.forget();
    if (isAnother) pane.window = null;
  }
  if (isAnother) view.planScale = null;
}

function setScale(limits, prefix = "") {
  view[prefix ? "planScale" : "scale"] = limits;
  ["low", "high"].forEach((end, at) => {
    byId(prefix + end).value = limits[at];
    byId(prefix + end).classList.remove("wrong");
  });
}

function typedScale(prefix) {
  const limits = ["low", "high"].map((end) => byId(prefix + end).valueAsNumber);
  const isFit = limits[0] < limits[1];
  for (const end of ["low", "high"]) byId(prefix + end).classList.toggle("wrong", !isFit);
  if (isFit) move({ [prefix ? "planScale" : "scale"]: limits });
}

function showFault(text) {
  byId("fault").textContent = text ?? "";
  byId("fault").hidden = !text;
}

function showWords() {
  const { name, headline, stale, busy, fault, topics = [], warnings } = view.state;
  document.title = `${name} · plumesonar`;
  byId("name").textContent = name;
  byId("headline").textContent = headline;
  byId("headline").classList.toggle("stale", Boolean(stale));
  byId("status").textContent = busy ? "Saved. Updating the results…" : "";
  showFault(fault);
  byId("summary").hidden = !topics.length;
  describe(byId("topics"), topics);
  const box = byId("all-warnings");
  box.hidden = !warnings.length;
  box.firstChild.textContent = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
  enumerate(box.lastChild, warnings);
  showReview();
}

// A source that has grown, or was merged or split, has another name. The nearest takes its place.
function chooseAgain(before) {
  const [east, north] = abeam(view.row, view.across);
  const apart = ({ centre_m: [x, y], depths_m: [top, bottom] }) =>
    Math.hypot(x - east, y - north, (top + bottom) / 2 - (view.depth ?? top));
  const known = new Set(before.sources.map((own) => own.id));
  const [nearest] = detections().filter((own) => !known.has(own.of.id))
    .sort((one, other) => apart(one) - apart(other));
  view.chosen = nearest?.of.id ?? null;
}

let taking = Promise.resolve();

function take(state) {
  const own = taking.then(async () => {
    const before = view.state;
    const wasAtTheEnd = rows() > 1 && view.row === rows() - 1;
    if (state.version === before.version) view.state = state;
    else await openMap(Math.min(view.map, state.maps.length - 1), state);
    if (view.chosen && !state.sources.some((each) => each.id === view.chosen)) chooseAgain(before);
    if (before.stale && !state.stale) byId("advice").textContent = "";
    showWords();
    move(wasAtTheEnd ? { row: rows() - 1 } : {});
  });
  taking = own.catch(() => {});
  return own;
}

async function follow() {
  try {
    const { mark } = view.state;
    const state = await request(`state?since=${mark}`);
    // An answer that a saved change has overtaken is dropped.
    if (state.mark && view.state.mark === mark) await take(state);
    else showFault(view.state.fault);
  } catch (error) {
    showFault(error.message);
  }
  setTimeout(follow, POLL_MS);
}

function onKey(event) {
  // A list keeps its arrows. A letter would else pick from it, as A does air.
  const inAList = event.target.matches("select") && event.key.length > 1;
  const isTyping = inAList || event.target.matches("input:not([type=range], [type=checkbox])");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const step = event.shiftKey ? 10 : 1;
  const act = {
    arrowleft: () => move({ row: view.row - step }),
    arrowright: () => move({ row: view.row + step }),
    home: () => move({ row: 0 }),
    end: () => move({ row: rows() - 1 }),
    arrowup: () => stepDetections(-1),
    arrowdown: () => stepDetections(1),
    a: () => judge({ verdict: "accepted" }),
    r: () => judge({ verdict: "rejected" }),
    u: () => judge({ verdict: "", onward: false }),
    3: toggleScene,
  }[event.key.toLowerCase()];
  if (!act) return;
  event.preventDefault();
  act();
}

function listen() {
  const on = (id, event, act) => byId(id).addEventListener(event, act);
  addEventListener("keydown", onKey);
  // The arrow keys would else go on changing the list that was last used.
  addEventListener("change", ({ target }) => target.matches("select, .group [type=number]") && target.blur());
  addEventListener("keyup", ({ key, target }) => key === "Escape" && target.blur?.());
  on("ping-back", "click", () => move({ row: view.row - 1 }));
  on("ping-on", "click", () => move({ row: view.row + 1 }));
  on("row", "input", () => move({ row: byId("row").valueAsNumber }));
  on("map", "change", () => openMap(Number(byId("map").value)).then(() => move()));
  on("layer", "change", () => move({ scale: null }).then(() => move()));
  on("auto", "click", () => move({ scale: null, planScale: null }).then(() => move()));
  on("turn", "click", toggleScene);
  for (const id of ["tilt", "colours"]) on(id, "change", () => move());
  for (const prefix of ["", "plan-"]) {
    for (const end of ["low", "high"]) on(prefix + end, "input", () => typedScale(prefix));
  }
  startReview({ take, goTo });
}

async function start() {
  const state = await request("state");
  const [map, row, chosen] = JSON.parse(sessionStorage.getItem("cursor")) ?? [0, null, null];
  await openMap(Math.min(map, state.maps.length - 1), state);
  fill(byId("layer"), state.layers ?? []);
  byId("layer").hidden = !state.layers;
  byId("plan-scale").hidden = state.kind === "field";
  for (const id of ["all-warnings", "keys"]) byId(id).open = !state.sources;
  view.chosen = state.sources?.find((own) => own.id === chosen)?.id ?? null;
  if (state.kind === "field") {
    const { top_m: top, bottom_m: bottom, across_m: [west, east] } = currentMap();
    Object.assign(view, { depth: (top + bottom) / 2, across: (west + east) / 2 });
  }
  showWords();
  listen();
  const first = state.sources?.find((own) => own.number && own.label === "seep") ?? state.sources?.[0];
  await (row === null && first ? goTo(first.id) : move({ row: row ?? rows() >> 1 }));
  follow();
}

start().catch((error) => {
  byId("headline").textContent = "";
  showFault(error.message);
});
