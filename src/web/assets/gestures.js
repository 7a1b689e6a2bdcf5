// Mouse, touch and keys on the part's picture.

/**
 * Lengths are in CSS pixels from the stage's corner.
 * @typedef {object} Actions
 * @property {(dx: number, dy: number) => void} turn
 * @property {(dx: number, dy: number) => void} move
 * @property {(factor: number) => void} zoom
 * @property {(x: number, y: number) => void} point
 * @property {(x: number, y: number) => void} pick
 */

/** A press that travels less than this is a click. */
const CLICK = 5;
/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowLeft: [-20, 0], ArrowRight: [20, 0], ArrowUp: [0, -20], ArrowDown: [0, 20] };
/** @type {Record<string, number>} */
const ZOOMS = { "+": 1.25, "=": 1.25, "-": 0.8 };

/**
 * @param {HTMLElement} stage
 * @param {Actions} actions
 */
export function listen(stage, actions) {
  /** @type {Map<number, number[]>} */
  const pressed = new Map();
  let travel = 0;
  /** @type {(event: MouseEvent) => [number, number]} */
  const place = (event) => [event.clientX - stage.getBoundingClientRect().left, event.clientY - stage.getBoundingClientRect().top];
  stage.addEventListener("pointerdown", (event) => {
    if (event.target instanceof HTMLCanvasElement) {
      travel = pressed.size > 0 ? Infinity : 0;
      pressed.set(event.pointerId, place(event));
      stage.setPointerCapture(event.pointerId);
    }
  });
  stage.addEventListener("pointermove", (event) => {
    const [[x, y], before] = [place(event), pressed.get(event.pointerId)];
    if (!before) {
      return actions.point(x, y);
    }
    const [dx, dy, other] = [x - before[0], y - before[1], [...pressed].find(([id]) => id !== event.pointerId)?.[1]];
    pressed.set(event.pointerId, [x, y]);
    travel += Math.hypot(dx, dy);
    if (other) {
      actions.zoom((1 + Math.hypot(x - other[0], y - other[1])) / (1 + Math.hypot(before[0] - other[0], before[1] - other[1])));
      actions.move(dx / 2, dy / 2);
    } else {
      (event.shiftKey ? actions.move : actions.turn)(dx, dy);
    }
  });
  stage.addEventListener("pointerup", (event) => pressed.delete(event.pointerId) && travel < CLICK && actions.pick(...place(event)));
  stage.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));
  stage.addEventListener("wheel", (event) => {
    event.preventDefault();
    actions.zoom(event.deltaY < 0 ? 1.15 : 1 / 1.15);
  }, { passive: false });
  stage.addEventListener("keydown", (event) => {
    if (event.target !== stage || event.ctrlKey || event.metaKey || event.altKey) {
      return;
    }
    if (event.key in ARROWS) {
      (event.shiftKey ? actions.move : actions.turn)(...ARROWS[event.key]);
    } else if (event.key in ZOOMS) {
      actions.zoom(ZOOMS[event.key]);
    } else if (event.key === "Enter") {
      actions.pick(stage.clientWidth / 2, stage.clientHeight / 2);
    } else {
      return;
    }
    event.preventDefault();
    actions.point(stage.clientWidth / 2, stage.clientHeight / 2);
  });
}
