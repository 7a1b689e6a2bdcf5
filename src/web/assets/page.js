// What every page does: keep its live regions fresh, and remember who is typing.

const REFRESH_MS = 2000;
const PATIENCE_MS = 10000;

/**
 * @param {string} url
 * @returns {Promise<Document>} The page, or the one that explains why there is none.
 */
export async function fetchPage(url) {
  const response = await fetch(url, { headers: { accept: "text/html" }, signal: AbortSignal.timeout(PATIENCE_MS) });
  return new DOMParser().parseFromString(await response.text(), "text/html");
}

/** @returns {NodeListOf<HTMLInputElement>} */
const nameFields = () => document.querySelectorAll("input[name=who]");

function fillNames() {
  for (const field of nameFields()) {
    field.defaultValue = localStorage.getItem("who") ?? "";
  }
}

/**
 * Whether replacing a region would take something from the reader's hands.
 * @param {Element} region
 */
function isInUse(region) {
  return [...region.querySelectorAll("input")].some((field) => field === document.activeElement || field.value !== field.defaultValue);
}

/** What each region held when it was last replaced. @type {Map<string, string>} */
const served = new Map([...document.querySelectorAll("[data-live]")].map((region) => [region.id, region.innerHTML]));

/** @param {Document} fresh */
function update(fresh) {
  for (const region of document.querySelectorAll("[data-live]")) {
    const replacement = fresh.getElementById(region.id);
    if (!replacement) {
      throw new Error("the answer is not this page");
    }
    if (served.get(region.id) !== replacement.innerHTML && !isInUse(region)) {
      const focused = region.contains(document.activeElement) && document.activeElement?.getAttribute("href");
      served.set(region.id, replacement.innerHTML);
      region.replaceChildren(...replacement.childNodes);
      [...region.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
    }
  }
  fillNames();
}

async function refresh() {
  const started = performance.now();
  let offline = false;
  if (!document.hidden) {
    offline = await fetchPage(location.href).then(update).then(() => false, () => true);
    document.body.classList.toggle("offline", offline);
    document.getElementById("offline")?.toggleAttribute("hidden", !offline);
  }
  // A slow page is asked for less often, so that watching the line never slows it.
  setTimeout(refresh, REFRESH_MS + (offline ? 0 : 10 * (performance.now() - started)));
}

document.addEventListener("submit", (event) => {
  const field = [...nameFields()].find((candidate) => candidate.form === event.target);
  if (field) {
    localStorage.setItem("who", field.value);
  }
});
document.getElementById("print")?.addEventListener("click", () => print());
fillNames();
if (document.querySelector("main [data-live]")) {
  setTimeout(refresh, REFRESH_MS);
}
