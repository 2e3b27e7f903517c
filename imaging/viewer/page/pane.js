// One flat picture: it fetches what it shows, keeps its zoom, and tells of clicks.

import { ask, byId } from "./shared.js";

const MARGIN = { l: 48, r: 68, t: 6, b: 36 };
const MOST_KEPT = 12;
const MOST_PIXELS = [640, 420];
const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const DOUBLE_CLICK_MS = 300;
const rising = (range) => [...range].sort((one, other) => one - other);

export class Pane {
  // `look` gives the query, the traces and the layout; `onClick` takes a place on the axes.
  constructor(name, look, onClick) {
    Object.assign(this, { name, look, onClick, window: null, picture: null, kept: new Map() });
    this.figure = byId(name);
    this.plot = this.figure.querySelector(".plot");
    this.caption = this.figure.querySelector("figcaption");
    this.listenForClicks();
    new ResizeObserver(() => this.picture && this.show()).observe(this.plot);
  }

  // Plotly reports only clicks on data, and the water beside a picture counts too.
  listenForClicks() {
    let down = null;
    let waiting = null;
    this.plot.addEventListener("pointerdown", (event) => { down = event; }, true);
    addEventListener("pointerup", (event) => {
      const start = down;
      down = null;
      if (!start || start.button || !this.plot.layout) return;
      if (Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > 4) return;
      if (waiting) {
        clearTimeout(waiting);
        waiting = null;
        return this.zoom(null);
      }
      const box = this.plot.getBoundingClientRect();
      const right = (event.clientX - box.left - MARGIN.l) / (box.width - MARGIN.l - MARGIN.r);
      const up = (box.bottom - MARGIN.b - event.clientY) / (box.height - MARGIN.t - MARGIN.b);
      if (Math.min(right, up) < 0 || Math.max(right, up) > 1) return;
      const at = ([low, high], share) => low + share * (high - low);
      const { xaxis, yaxis } = this.plot.layout;
      const place = [at(xaxis.range, right), at(yaxis.range, up)];
      if (!this.window) return this.onClick(...place);
      // In a zoomed pane it may be the first of two, which only zoom out.
      waiting = setTimeout(() => {
        waiting = null;
        this.onClick(...place);
      }, DOUBLE_CLICK_MS);
    }, true);
  }

  zoom(window) {
    this.window = window;
    if (window) this.window = this.ranges().flatMap(rising);
    this.show();
  }

  bringIntoView(x, y) {
    if (!this.window) return;
    const [left, right, low, high] = this.window;
    if (x >= left && x <= right && y >= low && y <= high) return;
    const [east, up] = [x - (left + right) / 2, y - (low + high) / 2];
    this.window = [left + east, right + east, low + up, high + up];
  }

  forget() {
    this.kept.clear();
    this.drawn = null;
  }

  size() {
    const { clientWidth, clientHeight } = this.plot;
    return [clientWidth - MARGIN.l - MARGIN.r, clientHeight - MARGIN.t - MARGIN.b];
  }

  fetched(changes = {}) {
    const [width, height] = this.size().map((own, n) => Math.min(Math.max(own, 8), MOST_PIXELS[n]));
    const query = { ...this.look.query(), window: this.window, width, height, ...changes };
    const name = JSON.stringify(query);
    if (!this.kept.has(name)) {
      const promise = ask(this.name, query);
      const drop = () => this.kept.delete(name);
      this.kept.set(name, promise);
      promise.then((picture) => picture.unfinished && drop(), drop);
      if (this.kept.size > MOST_KEPT) this.kept.delete(this.kept.keys().next().value);
    }
    return this.kept.get(name);
  }

  // While a key is held, only the latest wish is drawn.
  show() {
    this.wanted = true;
    this.running ??= this.catchUp();
    return this.running;
  }

  async catchUp() {
    await null;
    while (this.wanted) {
      this.wanted = false;
      try {
        const { row } = this.look.query();
        this.picture = await this.fetched();
        await this.draw();
        this.figure.dataset.row = row ?? "";
        this.caption.textContent = this.picture.title + (this.picture.unfinished ? "…" : "");
        this.caption.className = "";
        if (this.picture.unfinished) setTimeout(() => this.show(), 30);
      } catch (error) {
        this.caption.textContent = error.message;
        this.caption.className = "failed";
      }
    }
    this.running = null;
  }

  // True to scale if the look asks for that, so the ranges are widened to the pane's shape.
  ranges() {
    let [left, right, low, high] = this.window ?? this.look.whole(this.picture);
    if (this.look.isTrueToScale()) {
      const [width, height] = this.size();
      const step = Math.max((right - left) / width, (high - low) / height);
      const about = (one, other, count) =>
        [-1, 1].map((side) => (one + other + side * step * count) / 2);
      [left, right] = about(left, right, width);
      [low, high] = about(low, high, height);
    }
    return [[left, right], this.look.downward ? [high, low] : [low, high]];
  }

  async draw() {
    const { style, traces, titles, marks } = this.look.parts(this.picture);
    const ranges = this.ranges();
    const what = JSON.stringify([style, ranges, this.size()]);
    // A picture takes far longer to paint than the marks on it do.
    if (this.drawn?.picture === this.picture && this.drawn.what === what) {
      return Plotly.relayout(this.plot, marks);
    }
    const { values, x, y } = this.picture;
    const heatmap = {
      type: "heatmap", z: values, x, y, zsmooth: "fast", zauto: false, hoverongaps: false,
      hovertemplate: "%{x:.5~g}, %{y:.4~g}: %{z:.3~g}<extra></extra>",
      zmin: style.scale[0], zmax: style.scale[1], colorscale: style.colours,
      colorbar: { x: 1, thickness: 9, xpad: 6, ypad: 0, outlinewidth: 0,
                  title: { text: style.unit, side: "right" } },
    };
    const axis = (n) => ({
      title: { text: titles[n], standoff: 4 }, range: ranges[n], zeroline: false, showgrid: false,
      ticks: "outside", ticklen: 3,
    });
    const layout = {
      width: this.plot.clientWidth, height: this.plot.clientHeight,
      margin: { ...MARGIN, autoexpand: false }, font: { size: 11 }, showlegend: false,
      plot_bgcolor: "#e6e9ec", xaxis: axis(0), yaxis: axis(1), ...marks,
    };
    const isFirst = !this.plot.layout;
    this.drawn = { picture: this.picture, what };
    await Plotly.react(this.plot, [...(values ? [heatmap] : []), ...traces], layout, CONFIG);
    if (isFirst) this.plot.on("plotly_relayout", (change) => this.dragged(change));
  }

  dragged(change) {
    if (!Object.keys(change).some((name) => name.includes("axis.range"))) return;
    this.zoom([this.plot.layout.xaxis.range, this.plot.layout.yaxis.range].flatMap(rising));
  }
}
