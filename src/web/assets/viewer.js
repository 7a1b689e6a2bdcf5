// The part's picture with its controls, pins and readings.

import { colourOf, element, legend, short } from "./colours.js";
import { flatView } from "./flat.js";
import { listen } from "./gestures.js";
import { load } from "./layers.js";
import { fetchPage } from "./page.js";
import { solidView } from "./solid.js";
import { add, nearest, unit } from "./vectors.js";

/**
 * A way to draw the part. Lengths are in CSS pixels.
 * @typedef {object} View
 * @property {HTMLCanvasElement} canvas
 * @property {(colours: number[][]) => void} paint One colour for each node.
 * @property {() => void} draw
 * @property {(towards: number[]) => void} face Shows the whole part from that side.
 * @property {(dx: number, dy: number) => void} turn
 * @property {(dx: number, dy: number) => void} move
 * @property {(factor: number) => void} zoom
 * @property {(x: number, y: number) => number | null} nodeAt
 * @property {(node: number) => {x: number, y: number, hidden: boolean}} locate
 */

/**
 * @typedef {{ends: number[][], colour: number[]}} Line
 * @typedef {{name: string, at: number[], conformance: "pass" | "undecided" | "fail" | null, lines: number[][][]}} Feature
 */

/** A feature's label takes the class, and its outline the colour, of its verdict's badge. */
const TONES = {
  pass: { name: "good", colour: [13, 107, 102] },
  undecided: { name: "warn", colour: [166, 120, 0] },
  fail: { name: "fail", colour: [114, 12, 36] },
  none: { name: "calm", colour: [28, 36, 48] },
};
const SCALES = [0.1, 0.2, 0.5, 1, 2, 5, 10];

/** @type {(selector: string) => HTMLElement} */
const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
/** @type {{sources: string[], limit: number | null, pins: number[][], features: Feature[], placePage: string}} */
const settings = JSON.parse(find("#viewer").dataset.settings ?? "");
const [stage, reading, spot] = [find(".stage"), find(".reading"), find("#spot")];
const scale = /** @type {HTMLSelectElement} */ (find(".scale"));

class Viewer {
  /**
   * @param {import("./layers.js").Layout} layout
   * @param {import("./layers.js").Layer[]} layers
   */
  constructor(layout, layers) {
    this.layout = layout;
    this.layers = layers;
    // A signal is a change from the baseline, which the deviation itself may hardly show.
    this.layer = (settings.pins.length > 0 && layers.find((layer) => layer.name.startsWith("Change"))) || layers[0];
    const outlines = settings.features.flatMap(({ lines, conformance }) => lines.map((ends) => ({ ends, colour: TONES[conformance ?? "none"].colour })));
    this.solid = solidView(layout, outlines);
    this.flat = flatView(layout);
    this.view = this.solid ?? this.flat;
    this.pins = settings.pins.map((place, index) => ({ node: nearest(layout.position_mm, place), marker: element("button", "pin", String(index + 1)) }));
    this.labels = settings.features.map(({ name, at, conformance }) => ({
      node: nearest(layout.position_mm, at),
      marker: element("span", `label ${TONES[conformance ?? "none"].name}`, name),
    }));
    this.picked = { node: -1, marker: element("span", "picked") };
    this.waiting = false;
  }

  /** The side that shows the first pin, or else most of what was scanned. */
  bestSide() {
    const shown = this.layout.normal.filter((_, node) => this.layer.values[node] !== null);
    const mean = shown.reduce((sum, normal) => add(sum, normal, 1 / shown.length), [0, 0, 0.05]);
    return unit(this.pins.length > 0 ? add(mean, this.layout.normal[this.pins[0].node], 0.6) : mean);
  }

  /** @param {View} view */
  show(view) {
    this.view = view;
    stage.replaceChildren(view.canvas, ...[...this.labels, this.picked, ...this.pins].map((pin) => pin.marker));
    stage.dataset.view = view === this.flat ? "flat" : "solid";
    find(".flatten").textContent = view === this.flat ? "Show in 3D" : "Lay flat";
    find(".flatten").hidden = !this.solid;
    view.face(this.bestSide());
    this.paint();
  }

  /** @param {import("./layers.js").Layer} layer */
  choose(layer) {
    this.layer = layer;
    const label = (/** @type {number} */ factor) => `${layer.signed ? "±" : "0 to "}${short(factor * layer.limit)}`;
    scale.replaceChildren(...SCALES.map((factor) => new Option(label(factor), String(factor * layer.limit), false, factor === 1)));
    this.paint();
  }

  paint() {
    const limit = Number(scale.value);
    this.view.paint(this.layer.values.map((value) => colourOf(this.layer, limit, value)));
    find(".legend").replaceChildren(...legend(this.layer, limit));
    this.read(this.picked.node < 0 ? null : this.picked.node);
    this.draw();
  }

  draw() {
    const { canvas } = this.view;
    [canvas.width, canvas.height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
    this.view.draw();
    this.picked.marker.hidden = this.picked.node < 0;
    for (const { node, marker } of [...this.labels, this.picked, ...this.pins].filter((pin) => pin.node >= 0)) {
      const { x, y, hidden } = this.view.locate(node);
      // As shares, so that they stay in place when the picture is scaled for printing.
      Object.assign(marker.style, { left: `${(100 * x) / canvas.clientWidth}%`, top: `${(100 * y) / canvas.clientHeight}%` });
      marker.classList.toggle("behind", hidden);
    }
  }

  /**
   * Draws once for each frame, however many changes there were.
   * @param {(view: View) => void} change
   */
  change(change) {
    change(this.view);
    if (!this.waiting) {
      this.waiting = true;
      requestAnimationFrame(() => {
        this.waiting = false;
        this.draw();
      });
    }
  }

  /** @param {number | null} node */
  read(node) {
    const value = node === null ? null : this.layer.values[node];
    const words = value === null ? "Not scanned" : `${value > 0 && this.layer.signed ? "+" : ""}${short(value)} ${this.layer.unit}`;
    reading.textContent = node === null ? "" : `${words} at (${this.layout.position_mm[node].map((coordinate) => coordinate.toFixed(1)).join(", ")})`;
  }

  /**
   * Marks a spot and shows its history.
   * @param {number} node
   */
  async pick(node) {
    this.picked.node = node;
    this.read(node);
    this.draw();
    const at = this.layout.position_mm[node].join(",");
    const url = `${settings.placePage}&${new URLSearchParams({ at })}`;
    const field = document.querySelector("input[name=at]");
    if (field instanceof HTMLInputElement) {
      field.value = at;
      history.replaceState(null, "", url);
    }
    const page = await fetchPage(url).catch(() => null);
    if (this.picked.node === node) {
      const found = page?.getElementById("spot") ?? page?.querySelector("main");
      spot.replaceChildren(...(found?.childNodes ?? ["The daemon does not answer; try again."]));
      spot.querySelector(`a[href="/scans/${spot.dataset.scan}"]`)?.classList.add("current");
    }
  }

  connect() {
    for (const layer of this.layers) {
      const radio = Object.assign(document.createElement("input"), { type: "radio", name: "layer", checked: layer === this.layer });
      radio.addEventListener("change", () => this.choose(layer));
      find(".layers").append(element("label", "", radio, layer.name));
    }
    scale.addEventListener("change", () => this.paint());
    find(".flatten").addEventListener("click", () => this.show(this.view === this.flat && this.solid ? this.solid : this.flat));
    find(".reset").addEventListener("click", () => this.show(this.view));
    this.solid?.canvas.addEventListener("webglcontextlost", () => {
      this.solid = null;
      this.show(this.flat);
    });
    this.pins.forEach(({ node, marker }, index) => {
      marker.addEventListener("click", () => this.pick(node));
      find(`[data-pin="${index + 1}"]`).addEventListener("click", () => {
        this.view.face(this.layout.normal[node]);
        this.pick(node);
      });
    });
    document.querySelectorAll("[data-feature]").forEach((button, index) => {
      button.addEventListener("click", () => {
        const { node } = this.labels[index];
        // A bore's wall is seen from above its mouth, and not along its own normal.
        this.view.face(unit(add(this.layout.normal[node], this.bestSide(), 1.2)));
        stage.scrollIntoView({ block: "nearest" });
        this.pick(node);
      });
    });
    listen(stage, {
      turn: (dx, dy) => this.change((view) => view.turn(dx, dy)),
      move: (dx, dy) => this.change((view) => view.move(dx, dy)),
      zoom: (factor) => this.change((view) => view.zoom(factor)),
      point: (x, y) => this.read(this.view.nodeAt(x, y) ?? (this.picked.node < 0 ? null : this.picked.node)),
      pick: (x, y) => {
        const node = this.view.nodeAt(x, y);
        return node === null || this.pick(node);
      },
    });
    new ResizeObserver(() => this.draw()).observe(stage);
  }
}

try {
  const { layout, layers } = await load(settings.sources, settings.limit);
  const viewer = new Viewer(layout, layers);
  viewer.connect();
  viewer.choose(viewer.layer);
  viewer.show(viewer.view);
  const typed = new URLSearchParams(location.search).get("at")?.split(",").map(Number);
  const first = typed?.length === 3 ? nearest(layout.position_mm, typed) : viewer.pins[0]?.node;
  if (first !== undefined) {
    await viewer.pick(first);
  }
} catch (error) {
  find("#viewer").replaceChildren(element("p", "notice", `The map cannot be shown: ${error instanceof Error ? error.message : error}.`));
}
