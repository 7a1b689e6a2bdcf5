// The part in 3D, through WebGL and without perspective.

import { add, bounds, cross, dot, unit } from "./vectors.js";

/** @typedef {import("./viewer.js").View} View */

const TRIANGLES = [0, 1, 2, 0, 2, 3];
/** In CSS pixels. */
const LINE_OFFSETS = [-0.7, 0, 0.7].flatMap((across) => [-0.7, 0, 0.7].map((up) => [across, up]));
const VERTEX_SHADER = `
  attribute vec3 position, normal, colour;
  uniform mat3 axes;
  uniform vec3 shift, scale;
  varying vec3 shaded;
  void main() {
    gl_Position = vec4((position * axes + shift) * scale, 1.0);
    shaded = colour / 255.0 * (0.74 + 0.26 * abs(dot(normal * axes, vec3(-0.25, 0.35, 0.9))));
  }`;
const FRAGMENT_SHADER = "precision mediump float; varying vec3 shaded; void main() { gl_FragColor = vec4(shaded, 1.0); }";

/** @param {WebGLRenderingContext} gl */
function link(gl) {
  const program = gl.createProgram();
  for (const [kind, source] of /** @type {const} */ ([[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]])) {
    const shader = /** @type {WebGLShader} */ (gl.createShader(kind));
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  return gl.getProgramParameter(program, gl.LINK_STATUS) ? program : null;
}

/**
 * Right, up and towards the viewer, who stands a little off `towards` so that the part looks solid.
 * @param {number[]} towards
 * @param {number[]} size
 */
function axesFor(towards, size) {
  const sideways = [[1, 0, 0], [0, 1, 0], [0, 0, 1]].map((axis, index) => add([0, 0, 0], add(axis, towards, -towards[index]), size[index] + 1e-9));
  const right = unit(sideways.reduce((best, side) => (Math.hypot(...side) > 1.001 * Math.hypot(...best) ? side : best)));
  const tilted = unit(add(add(towards, cross(towards, right), -0.5), right, 0.15));
  const up = unit(cross(tilted, right));
  return [cross(up, tilted), up, tilted];
}

/**
 * @param {number[][]} corners
 * @param {number} x
 * @param {number} y
 */
function holds(corners, x, y) {
  const turns = corners.map(([ax, ay], index) => {
    const [bx, by] = corners[(index + 1) % corners.length];
    return (bx - ax) * (y - ay) - (by - ay) * (x - ax);
  });
  return turns.every((turn) => turn > -1e-9) !== turns.every((turn) => turn < 1e-9);
}

/**
 * @param {import("./layers.js").Layout} layout
 * @param {import("./viewer.js").Line[]} lines They are drawn on the part.
 * @returns {View | null} Null without WebGL.
 */
export function solidView(layout, lines) {
  const canvas = document.createElement("canvas");
  // The picture must outlast its frame to be printed.
  const gl = canvas.getContext("webgl", { preserveDrawingBuffer: true });
  const program = gl && link(gl);
  if (!gl || !program) {
    return null;
  }
  const [low, high] = bounds(layout.position_mm);
  const size = add(high, low, -1);
  const middle = add(low, size, 0.5);
  const corners = layout.corners_mm.map((tile) => tile.map((corner) => add(corner, middle, -1)));
  const buffers = { position: gl.createBuffer(), normal: gl.createBuffer(), colour: gl.createBuffer() };
  const ends = lines.flatMap((line) => line.ends.map((end) => ({ position: add(end, middle, -1), normal: [0, 0, 0], colour: line.colour })));
  /**
   * The lines' ends come after the tiles' corners.
   * @type {(name: keyof typeof buffers, of: (node: number, corner: number) => number[]) => void}
   */
  const upload = (name, of) => {
    const ofTiles = corners.flatMap((_, node) => TRIANGLES.flatMap((corner) => of(node, corner)));
    gl.bindBuffer(gl.ARRAY_BUFFER, buffers[name]);
    gl.bufferData(gl.ARRAY_BUFFER, new Float32Array(ofTiles.concat(ends.flatMap((end) => end[name]))), gl.STATIC_DRAW);
    gl.enableVertexAttribArray(gl.getAttribLocation(program, name));
    gl.vertexAttribPointer(gl.getAttribLocation(program, name), 3, gl.FLOAT, false, 0, 0);
  };
  gl.useProgram(program);
  gl.enable(gl.DEPTH_TEST);
  upload("position", (node, corner) => corners[node][corner]);
  upload("normal", (node) => layout.normal[node]);

  let [axes, shift, span, zoom] = [axesFor([0, 0, 1], size), [0, 0, 0], size, 1];
  const scale = () => zoom * 0.92 * Math.min(canvas.clientWidth / span[0], canvas.clientHeight / span[1]);
  /** @type {(point: number[]) => number[]} */
  const seen = (point) => axes.map((axis, index) => dot(axis, point) + shift[index]);
  /** @type {View["nodeAt"]} */
  const nodeAt = (x, y) => {
    const [across, up] = [(x - canvas.clientWidth / 2) / scale(), (canvas.clientHeight / 2 - y) / scale()];
    let [found, depth] = [/** @type {number | null} */ (null), -Infinity];
    corners.forEach((tile, node) => {
      const [u, v, w] = seen(tile[0]);
      if (w > depth && Math.hypot(u - across, v - up) < 3 * layout.spacing_mm && holds(tile.map(seen), across, up)) {
        [found, depth] = [node, w];
      }
    });
    return found;
  };
  return {
    canvas,
    nodeAt,
    paint: (colours) => upload("colour", (node) => colours[node]),
    zoom: (factor) => (zoom = Math.min(Math.max(zoom * factor, 0.5), 30)),
    move: (dx, dy) => (shift = add(shift, [dx, -dy, 0], 1 / scale())),
    turn(dx, dy) {
      const towards = unit(add(add(axes[2], axes[0], -dx / 150), axes[1], dy / 150));
      const right = unit(cross(axes[1], towards));
      axes = [right, cross(towards, right), towards];
    },
    face(towards) {
      [axes, shift, zoom] = [axesFor(towards, size), [0, 0, 0], 1];
      const [least, most] = bounds(corners.map((tile) => seen(tile[0])));
      [span, shift] = [add(most, least, -1), [-(least[0] + most[0]) / 2, -(least[1] + most[1]) / 2, 0]];
    },
    locate(node) {
      const [across, up] = seen(add(layout.position_mm[node], middle, -1));
      const [x, y] = [canvas.clientWidth / 2 + across * scale(), canvas.clientHeight / 2 - up * scale()];
      const front = layout.position_mm[nodeAt(x, y) ?? node];
      return { x, y, hidden: Math.hypot(...add(front, layout.position_mm[node], -1)) > 3 * layout.spacing_mm };
    },
    draw() {
      const depth = -1 / (Math.hypot(...size) + layout.spacing_mm);
      gl.viewport(0, 0, canvas.width, canvas.height);
      gl.uniformMatrix3fv(gl.getUniformLocation(program, "axes"), false, axes.flat());
      gl.uniform3fv(gl.getUniformLocation(program, "shift"), shift);
      gl.uniform3f(gl.getUniformLocation(program, "scale"), (2 * scale()) / canvas.clientWidth, (2 * scale()) / canvas.clientHeight, depth);
      gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
      gl.drawArrays(gl.TRIANGLES, 0, TRIANGLES.length * corners.length);
      // WebGL's lines are one pixel wide, so each is drawn several times side by side, and a little in front of the tiles.
      for (const [across, up] of LINE_OFFSETS) {
        gl.uniform3fv(gl.getUniformLocation(program, "shift"), add(shift, [across / scale(), up / scale(), layout.spacing_mm]));
        gl.drawArrays(gl.LINES, TRIANGLES.length * corners.length, ends.length);
      }
    },
  };
}
