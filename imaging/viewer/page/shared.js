// The server, the page's elements, and what every part of the page knows.

export const LABEL_COLOURS = {
  seep: "#e8352b", unknown: "#ffb000", layer: "#5fae5a", fish: "#35b6e8", surface: "#9aa0a6",
};

// The cursor is a row of the track, a distance to starboard of it, and a depth.
export const view = {
  state: null, track: null, map: 0, row: 0, across: 0, depth: null, chosen: null,
  scale: null, planScale: null,
};

export const byId = (id) => document.getElementById(id);

// Users' text is only ever set as text, here. Plotly, which reads markup, is given none of it.
export function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.textContent = text;
  made.append(...children);
  return made;
}

const key = new URLSearchParams(location.search).get("key") ?? "";

function decoded(_, value) {
  if (typeof value?.floats !== "string") return value;
  const text = atob(value.floats);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  const floats = new Float32Array(bytes.buffer);
  if (value.shape.length !== 2) return floats;
  const [rows, width] = value.shape;
  return Array.from({ length: rows }, (_, row) => floats.subarray(row * width, (row + 1) * width));
}

export async function request(path, options = {}) {
  let response;
  try {
    response = await fetch(`api/${path}`, { ...options, headers: { "X-Viewer-Key": key } });
  } catch {
    throw new Error("The viewer has stopped, so nothing more is saved. Run plumesonar view again.");
  }
  if (response.status >= 500) throw new Error("The viewer failed. Its terminal says why.");
  const answer = JSON.parse(await response.text(), decoded);
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

export const ask = (pane, query) =>
  request(`${pane}?query=${encodeURIComponent(JSON.stringify(query))}`);

export const currentMap = () => view.state.maps[view.map];

// Give a place's distances to starboard of a row's array, and ahead of it.
export function seenFrom(row, east, north) {
  const [x, y] = view.track.places_m[row];
  const heading = view.track.heading_rad[row];
  const sine = Math.sin(heading);
  const cosine = Math.cos(heading);
  return [(east - x) * cosine - (north - y) * sine, (east - x) * sine + (north - y) * cosine];
}

export function abeam(row, across) {
  const [x, y] = view.track.places_m[row];
  const heading = view.track.heading_rad[row];
  return [x + across * Math.cos(heading), y - across * Math.sin(heading)];
}

// Those of this map, each with its number among all, its source and its review.
export function detections() {
  const { detections = [], sources, reviews } = view.state;
  return detections
    .map((own, at) => ({ ...own, at, of: sources[own.source], review: reviews[own.source] }))
    .filter((own) => own.map === view.map);
}

export const isRejected = (detection) => detection.review.verdict === "rejected";
