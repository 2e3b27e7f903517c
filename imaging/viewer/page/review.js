// The list of detections, and the form in which one is judged.

import { LABEL_COLOURS, byId, currentMap, detections, element, request, view } from "./shared.js";

const MOST_LISTED = 1000;
const SIZES = ["d50-from", "d50-to"];
let hooks = null;
let saving = Promise.resolve();
let listed = null;
let noted = null;

const chosenAt = () => view.state.sources?.findIndex((own) => own.id === view.chosen) ?? -1;
const nameOf = (source) => `${source.number ?? "×"} ${source.label}`;

export function fill(select, options, value = select.value) {
  const wanted = JSON.stringify(options);
  if (select.dataset.options !== wanted) {
    select.replaceChildren(...options.map(([own, text]) => new Option(text, own)));
    select.dataset.options = wanted;
  }
  select.value = value;
  if (select.selectedIndex < 0) select.selectedIndex = 0;
}

export function describe(list, pairs) {
  list.replaceChildren(...pairs.flatMap(([term, text]) => [element("dt", term), element("dd", text)]));
}

export function enumerate(list, texts) {
  list.replaceChildren(...texts.map((text) => element("li", text)));
}

// Changes go one after another, so that they are kept in the order in which they were made.
function save(change, source = view.chosen) {
  const body = JSON.stringify({ source, ...change });
  saving = saving.then(async () => {
    try {
      const state = await request("review", { method: "POST", body, keepalive: true });
      byId("advice").textContent = "";
      await hooks.take(state);
    } catch (error) {
      byId("advice").textContent = `Not saved. ${error.message}`;
      byId("advice").scrollIntoView({ block: "nearest" });
      showReview();
    }
  });
}

export function judge(change) {
  if (chosenAt() >= 0) save({ action: "judge", ...change });
}

// A note goes to the source that it was typed for, whichever is chosen by then.
function saveNote() {
  if (noted !== null) save({ action: "judge", note: byId("note").value }, noted);
  noted = null;
}

// One end alone is a size that is known, until the other is given.
function saveSizes() {
  const given = SIZES.map((id) => byId(id).valueAsNumber).filter((own) => !Number.isNaN(own));
  const ends = given.length ? [Math.min(...given), Math.max(...given)] : [];
  if (ends.every((own) => own >= 0.001 && own <= 20)) judge({ d50_range_m: ends.map((own) => own / 1e3) });
  else byId("advice").textContent = "Not saved. A size must lie between 0.001 and 20 mm.";
}

// A verdict changes the numbers, but the list keeps its order for the keys' sake, until one is new.
export function inOrder() {
  const { sources = [] } = view.state;
  const before = new Map((listed ?? []).map((id, at) => [id, at]));
  const ordered = [...sources];
  if (sources.every((own) => before.has(own.id))) {
    ordered.sort((one, other) => before.get(one.id) - before.get(other.id));
  }
  listed = ordered.map((own) => own.id);
  return ordered;
}

function showList() {
  const { sources, reviews } = view.state;
  const list = byId("sources");
  const hadFocus = list.contains(document.activeElement);
  const items = inOrder().slice(0, MOST_LISTED).map((source) => {
    const verdict = reviews[sources.indexOf(source)].verdict ?? "";
    const texts = [nameOf(source), source.amount, verdict];
    const button = element("button", "", ...texts.map((text) => element("span", text)));
    button.className = verdict;
    button.style.setProperty("--label", LABEL_COLOURS[source.label]);
    button.setAttribute("aria-current", source.id === view.chosen);
    button.onclick = () => hooks.goTo(source.id);
    return element("li", "", button);
  });
  if (!sources.length) items.push(element("li", "There are none."));
  if (sources.length > MOST_LISTED) items.push(element("li", "The keys reach the rest."));
  // A list that is made anew between a press and its release would lose the click.
  if (items.map((own) => own.outerHTML).join("") === list.innerHTML) return;
  list.replaceChildren(...items);
  const current = list.querySelector("[aria-current=true]");
  if (!current) return;
  const top = current.offsetTop;
  list.scrollTop = Math.min(Math.max(list.scrollTop, top + current.offsetHeight - list.clientHeight), top);
  if (hadFocus) current.focus({ preventScroll: true });
}

function showReshaping(source, review) {
  const { sources, stale } = view.state;
  const others = sources.filter((own) => own !== source);
  fill(byId("other"), others.map((own) => [own.id, `${nameOf(own)}, ${own.amount}`]));
  fill(byId("after"), source.when.slice(0, -1).map((when, at) => [at, when]));
  const cannotCut = stale || review.merged || source.anchor.kind === "layer";
  byId("merge").disabled = stale || !others.length;
  byId("split-depth").disabled = cannotCut;
  byId("split-side").disabled = cannotCut;
  byId("split-side").setAttribute("aria-pressed", Boolean(view.picked));
  byId("split-pass").disabled = stale || review.merged;
  byId("passes-line").hidden = source.when.length < 2;
  byId("restore").hidden = !(review.merged || review.split);
  byId("restore").disabled = stale;
  byId("restore").textContent = review.merged ? "Undo the merge" : "Undo the split";
}

export function showReview() {
  const { sources, reviews, choices } = view.state;
  byId("review").hidden = !sources;
  if (!sources) return;
  showList();
  enumerate(byId("review-warnings"), view.state.warnings.filter((own) => own.startsWith("review.csv")));
  const at = chosenAt();
  byId("chosen").hidden = at < 0;
  if (at < 0) return;
  const source = sources[at];
  const review = reviews[at];
  const name = source.number ? `Plume ${source.number}` : "Rejected";
  byId("chosen-name").textContent = `${name}: ${source.label}`;
  byId("accept").setAttribute("aria-pressed", review.verdict === "accepted");
  byId("reject").setAttribute("aria-pressed", review.verdict === "rejected");
  for (const [name, unsaid] of [["label", "as found"], ["fluid", "as named"]]) {
    const options = [["", unsaid], ...choices[name].map((word) => [word, word])];
    fill(byId(name), options, review[name] ?? "");
  }
  byId("judging").disabled = review.reshaping;
  byId("sizes-line").hidden = !review.fluid;
  if (!SIZES.includes(document.activeElement.id)) {
    SIZES.forEach((id, end) => {
      byId(id).value = review.d50_range_m ? Number((1e3 * review.d50_range_m[end]).toPrecision(6)) : "";
    });
  }
  byId("note").maxLength = choices.note;
  if (noted === null) byId("note").value = review.note ?? "";
  byId("onward").checked = review.onward;
  byId("onward-line").hidden = review.verdict !== "rejected";
  showReshaping(source, review);
  const unweighed = review.fluid && !view.state.weighed;
  describe(byId("facts"), [
    ...source.facts, ...(unweighed ? [["Amounts", "Run quantify on this folder to have them."]] : []),
  ]);
  enumerate(byId("own-warnings"), source.warnings);
  enumerate(byId("evidence"), source.evidence);
}

export function choose(id) {
  if (id === view.chosen) return;
  saveNote();
  view.chosen = id;
  view.picked = null;
  byId("advice").textContent = "";
  showReview();
}

// While a split on the map is under way, the map's clicks belong to it.
export function pick(place) {
  const own = new Set(detections().filter((each) => each.of.id === view.chosen).map((each) => each.at));
  const isOn = view.track.cloud.some(([east, north, , , at]) =>
    own.has(at) && Math.hypot(east - place[0], north - place[1]) < 2 * currentMap().side_m);
  byId("advice").textContent = isOn ? "Click the middle of the other part." : "Click on this source.";
  if (isOn) view.picked.push(place);
  if (view.picked.length < 2) return;
  save({ action: "split", map: view.map, places_m: view.picked });
  view.picked = null;
}

export function startReview(given) {
  hooks = given;
  const on = (id, event, act) => byId(id).addEventListener(event, act);
  on("accept", "click", () => judge({ verdict: "accepted" }));
  on("reject", "click", () => judge({ verdict: "rejected" }));
  on("unjudge", "click", () => judge({ verdict: "", onward: false }));
  on("label", "change", () => judge({ label: byId("label").value }));
  on("fluid", "change", () => judge({ fluid: byId("fluid").value }));
  on("onward", "change", () => judge({ onward: byId("onward").checked }));
  for (const id of SIZES) on(id, "change", saveSizes);
  on("sizes-line", "focusout", () => setTimeout(() => saving.then(showReview)));
  on("note", "input", () => { noted ??= view.chosen; });
  on("note", "change", saveNote);
  on("note", "keydown", (event) => ["Enter", "Escape"].includes(event.key) && event.target.blur());
  addEventListener("pagehide", saveNote);
  on("merge", "click", () => save({ action: "merge", other: byId("other").value }));
  on("restore", "click", () => save({ action: "restore" }));
  on("split-pass", "click", () => save({ action: "split", after: Number(byId("after").value) }));
  on("split-depth", "click", () => {
    if (byId("depth").value) save({ action: "split", depth_m: byId("depth").valueAsNumber });
    else byId("advice").textContent = "Type the depth, or click it in the fan or the echogram.";
  });
  on("split-side", "click", () => {
    view.picked = view.picked ? null : [];
    byId("advice").textContent = view.picked ? "Click the middle of each part on the map." : "";
    showReview();
  });
}
