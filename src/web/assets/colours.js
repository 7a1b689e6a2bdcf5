// Colour scales that stay readable under the common kinds of colour blindness, and their legend.

/** @typedef {import("./layers.js").Layer} Layer */

const DIVERGING = [[20, 60, 140], [95, 160, 215], [248, 247, 243], [238, 140, 95], [150, 15, 35]];
const RISING = [[253, 246, 200], [150, 212, 180], [60, 160, 190], [45, 85, 160], [45, 20, 90]];
const UNSCANNED = [115, 115, 115];

/** @type {(colour: number[]) => string} */
export const css = (colour) => `rgb(${colour.join(" ")})`;

/**
 * @param {Layer} layer
 * @param {number} limit
 * @param {number | null} value
 */
export function colourOf(layer, limit, value) {
  if (value === null) {
    return UNSCANNED;
  }
  const [stops, share] = layer.signed ? [DIVERGING, (value / limit + 1) / 2] : [RISING, value / limit];
  const place = Math.min(Math.max(share, 0), 1) * (stops.length - 1);
  const stop = Math.min(Math.floor(place), stops.length - 2);
  return stops[stop].map((channel, index) => Math.round(channel + (stops[stop + 1][index] - channel) * (place - stop)));
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Three digits. @type {(value: number) => string} */
export const short = (value) => String(Number(value.toPrecision(3)));

/**
 * @param {Layer} layer
 * @param {number} limit
 */
export function legend(layer, limit) {
  const values = (layer.signed ? [-1, -0.5, 0, 0.5, 1] : [0, 0.25, 0.5, 0.75, 1]).map((share) => share * limit);
  const [bar, blank] = [element("div", "bar"), element("i", "")];
  bar.style.background = `linear-gradient(to right, ${values.map((value) => css(colourOf(layer, limit, value))).join(", ")})`;
  blank.style.background = css(UNSCANNED);
  const ticks = values.map((value) => element("span", "", (layer.signed && value > 0 ? "+" : "") + short(value)));
  return [element("div", "ramp", layer.meaning, bar, element("div", "ticks", ...ticks)), element("div", "blank", blank, "not scanned")];
}
