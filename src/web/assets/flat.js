// The part's patches laid flat side by side. It needs no WebGL.

import { css } from "./colours.js";
import { bounds } from "./vectors.js";

/** @typedef {import("./viewer.js").View} View */

/** Cells between patches. */
const GAP = 2;

/**
 * Each node's column and row, with the patches on shelves.
 * @param {number[][]} cells
 */
function shelve(cells) {
  /** @type {number[][][]} */
  const patches = [];
  cells.forEach(([patch, ...cell]) => (patches[patch] ??= []).push(cell));
  const boxes = patches.map(bounds).map(([low, high]) => ({ low, width: high[0] - low[0] + 1, height: high[1] - low[1] + 1, x: 0, y: 0 }));
  const length = 1.4 * Math.sqrt(boxes.reduce((area, box) => area + (box.width + GAP) * (box.height + GAP), 0));
  let [x, y, below] = [0, 0, 0];
  for (const box of boxes.filter(Boolean).sort((a, b) => b.height - a.height)) {
    if (x > 0 && x + box.width > length) {
      [x, y] = [0, below];
    }
    [box.x, box.y] = [x, y];
    [x, below] = [x + box.width + GAP, Math.max(below, y + box.height + GAP)];
  }
  return cells.map(([patch, column, row]) => {
    const box = boxes[patch];
    return [box.x + column - box.low[0], box.y + box.height - 1 - (row - box.low[1])];
  });
}

/**
 * @param {import("./layers.js").Layout} layout
 * @returns {View}
 */
export function flatView(layout) {
  const canvas = document.createElement("canvas");
  const places = shelve(layout.cell);
  const nodes = new Map(places.map((place, node) => [String(place), node]));
  const size = bounds(places)[1].map((last) => last + 1);
  /** @type {string[]} */
  let colours = [];
  let [zoom, centre] = [1, size.map((length) => length / 2)];
  const scale = () => zoom * 0.94 * Math.min(canvas.clientWidth / size[0], canvas.clientHeight / size[1]);
  /** Where the first cell's corner is drawn. */
  const origin = () => [canvas.clientWidth, canvas.clientHeight].map((length, axis) => length / 2 - centre[axis] * scale());
  /** @type {View["move"]} */
  const move = (dx, dy) => {
    centre = [centre[0] - dx / scale(), centre[1] - dy / scale()];
  };
  return {
    canvas,
    move,
    turn: move,
    paint: (fresh) => (colours = fresh.map(css)),
    zoom: (factor) => (zoom = Math.min(Math.max(zoom * factor, 0.5), 30)),
    face: () => ([zoom, centre] = [1, size.map((length) => length / 2)]),
    nodeAt(x, y) {
      const [left, top] = origin();
      return nodes.get(String([x - left, y - top].map((offset) => Math.floor(offset / scale())))) ?? null;
    },
    locate(node) {
      const [x, y] = origin().map((start, axis) => start + (places[node][axis] + 0.5) * scale());
      return { x, y, hidden: false };
    },
    draw() {
      const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
      const [side, left, top] = [scale(), ...origin()].map((length) => length * devicePixelRatio);
      context.clearRect(0, 0, canvas.width, canvas.height);
      places.forEach(([column, row], node) => {
        context.fillStyle = colours[node];
        context.fillRect(Math.floor(left + column * side), Math.floor(top + row * side), Math.ceil(side), Math.ceil(side));
      });
    },
  };
}
