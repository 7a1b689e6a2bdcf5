/** @typedef {number[]} Vector */

/** @type {(a: Vector, b: Vector) => number} */
export const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** @type {(a: Vector, b: Vector) => Vector} */
export const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

/** a + factor × b. @type {(a: Vector, b: Vector, factor?: number) => Vector} */
export const add = (a, b, factor = 1) => a.map((value, axis) => value + factor * b[axis]);

/** @type {(a: Vector) => Vector} */
export const unit = (a) => a.map((value) => value / Math.hypot(...a));

/**
 * The index of the point nearest a place.
 * @param {Vector[]} points
 * @param {Vector} place
 */
export function nearest(points, place) {
  const gaps = points.map((point) => Math.hypot(...add(point, place, -1)));
  return gaps.reduce((best, gap, index) => (gap < gaps[best] ? index : best), 0);
}

/**
 * The least and greatest coordinates.
 * @param {Vector[]} points
 */
export function bounds(points) {
  return [Math.min, Math.max].map((pick) => points.reduce((best, point) => best.map((value, axis) => pick(value, point[axis]))));
}
