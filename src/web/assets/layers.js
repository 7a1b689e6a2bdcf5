// Loads maps from the API, and turns them into the layers that a reader switches between.

/**
 * @typedef {(number | null)[]} Values
 * @typedef {{spacing_mm: number, position_mm: number[][], normal: number[][], corners_mm: number[][][], cell: number[][]}} Layout
 * @typedef {{part: string, revision: number, deviation_mm: Values, sd_mm: Values, change_mm: Values | null}} ScanMap
 * @typedef {{deviation_mm: Values, sd_mm: Values, shift_mm: number[], significant: boolean[]}} FusedMap
 * @typedef {{part: string, revision: number, scans: number, mean_mm: Values, sd_mm: Values, count: number[]}} MeanMap
 * @typedef {{name: string, meaning: string, unit: string, signed: boolean, limit: number, values: Values}} Layer
 */

/**
 * @param {string} url
 * @returns {Promise<any>}
 */
async function get(url) {
  const response = await fetch(url);
  const body = await response.json();
  if (!response.ok) {
    throw new Error(body.error);
  }
  return body;
}

/** @type {(name: string, meaning: string, limit: number, values: Values) => Layer} */
const inMm = (name, meaning, limit, values) => ({ name, meaning, unit: "mm", signed: true, limit, values });

/**
 * @param {ScanMap} map
 * @param {number} limit
 */
function ofScan(map, limit) {
  const change = map.change_mm && inMm("Change from baseline", "Change from the baseline in mm; positive is extra material", limit / 5, map.change_mm);
  return [
    inMm("Deviation from nominal", "Deviation in mm; positive is extra material", limit, map.deviation_mm),
    ...(change ? [change] : []),
    { ...inMm("Uncertainty", "Standard deviation of the map in mm", limit / 50, map.sd_mm), signed: false },
  ];
}

/**
 * @param {FusedMap} map
 * @param {number} limit
 */
function ofFusion(map, limit) {
  const significant = map.shift_mm.map((shift, node) => (map.significant[node] ? shift : 0));
  return [
    inMm("Fused deviation", "Deviation in mm; positive is extra material", limit, map.deviation_mm),
    inMm("Shift", "What the probe points add to the scanner's own map, in mm", limit, map.shift_mm),
    inMm("Significant shift", "The shift in mm where it differs from zero at the 10% level", limit, significant),
    { ...inMm("Uncertainty", "Standard deviation of the fused map in mm", limit / 10, map.sd_mm), signed: false },
  ];
}

/**
 * @param {MeanMap[]} maps
 * @param {number} limit
 */
function ofComparison([a, b], limit) {
  if (a.revision !== b.revision) {
    throw new Error(`A is of revision ${a.revision} and B of revision ${b.revision}, so their maps do not match; choose scans of one`);
  }
  const difference = a.mean_mm.map((before, node) => {
    const after = b.mean_mm[node];
    return before === null || after === null ? null : after - before;
  });
  const scores = difference.map((change, node) => {
    const error = Math.hypot(...[a, b].map((map) => (map.sd_mm[node] ?? NaN) / Math.sqrt(map.count[node])));
    return change !== null && error > 0 ? change / error : null;
  });
  return [
    inMm("B less A", `Mean of B (${b.scans} scans) less mean of A (${a.scans} scans), in mm`, limit / 5, difference),
    { ...inMm("How sure", "B less A in standard errors; within ±3 may be chance", 6, scores), unit: "standard errors" },
    inMm("A", `Mean deviation of A (${a.scans} scans) in mm`, limit, a.mean_mm),
    inMm("B", `Mean deviation of B (${b.scans} scans) in mm`, limit, b.mean_mm),
  ];
}

/**
 * The scales follow the tolerance, or else the part's size, and never the scan; so two scans compare by eye.
 * @param {string[]} sources
 * @param {number | null} tolerance
 * @returns {Promise<{layout: Layout, layers: Layer[]}>}
 */
export async function load(sources, tolerance) {
  const maps = await Promise.all(sources.map(get));
  /** @type {Layout} */
  const layout = await get(`/api/v1/layout?${new URLSearchParams({ part: maps[0].part, revision: maps[0].revision })}`);
  const limit = tolerance ?? Number((layout.spacing_mm / 2).toPrecision(1));
  const ofOne = "shift_mm" in maps[0] ? ofFusion : ofScan;
  return { layout, layers: maps.length === 1 ? ofOne(maps[0], limit) : ofComparison(maps, limit) };
}
