// Refetches the page and patches its content. Numbers that can no longer be refreshed are dimmed.
const main = document.querySelector("main");
const [status, unlock, lock, refusal] = ["status", "unlock", "lock", "refusal"].map((id) => document.getElementById(id));
const isModel = new URLSearchParams(location.search).has("model");
// A change would drop a selection that the reader is about to copy, so it waits this long.
const LONGEST_PAUSE_MS = 10000;
let selectedSince;

function isPaused() {
  const selection = getSelection();
  const hasSelection = !selection.isCollapsed && main.contains(selection.anchorNode);
  selectedSince = hasSelection ? (selectedSince ?? performance.now()) : undefined;
  return hasSelection && performance.now() - selectedSince < LONGEST_PAUSE_MS;
}

function showStatus(text, className) {
  Object.assign(status, { textContent: text, className });
  main.classList.toggle("lost", className === "lost");
}

// The token lasts until Lock is pressed, and serves every tab of this address.
function setToken(token, message = "") {
  if (token) localStorage.setItem("token", token);
  else localStorage.removeItem("token");
  refusal.textContent = message;
  getSelection().removeAllRanges();
  return refresh();
}

unlock.addEventListener("submit", (event) => {
  event.preventDefault();
  const input = unlock.querySelector("input");
  // Chat programs and word processors put curly quotes around what was copied. No token has any.
  const token = input.value.replace(/^[\s“”„‘’«»]+|[\s“”„‘’«»]+$/g, "");
  input.value = "";
  if (/^[!-~]+$/.test(token)) setToken(token);
  else refusal.textContent = "That is no token: a token is one word of plain ASCII characters.";
});
lock.addEventListener("click", () => {
  main.replaceChildren();
  setToken(null);
});
addEventListener("storage", () => refresh());

// The table's filter, order and page are kept for the tab, and so is the place from which a model was opened.
const kept = (key) => JSON.parse(sessionStorage.getItem(key));
const keep = (key, value) => sessionStorage.setItem(key, JSON.stringify(value));
const hasReturned = kept("wasModel") || performance.getEntriesByType("navigation")[0]?.type !== "navigate";
keep("wasModel", isModel);
history.scrollRestoration = isModel ? "auto" : "manual";
main.addEventListener("rearranged", ({ target, detail }) => keep(`table ${target.table.settings.search}`, detail));
addEventListener("pagehide", () => {
  const table = main.querySelector(".all-models")?.table;
  if (table) keep(`place ${table.settings.search}`, table.root.getBoundingClientRect().top);
});

async function refreshTable(headers) {
  const root = main.querySelector(".all-models");
  if (!root) return;
  if (root.table) return root.table.fetch(headers);
  const { search } = JSON.parse(root.dataset.settings);
  const top = hasReturned ? kept(`place ${search}`) : null;
  const goBack = () => top !== null && scrollBy(0, root.getBoundingClientRect().top - top);
  // A large table is fetched only once it is in sight, and then makes the page longer.
  goBack();
  await new ModelTable(root, kept(`table ${search}`)).fetch(headers);
  goBack();
}

async function refresh() {
  const token = localStorage.getItem("token");
  const headers = token ? { Authorization: "Bearer " + token } : {};
  try {
    const response = await fetch(location.pathname + location.search, { headers, signal: AbortSignal.timeout(60000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (token !== localStorage.getItem("token")) return;
    const form = page.getElementById("unlock");
    // A miner's token gets no page at all.
    const isLocked = form ? !form.hidden : [401, 403, 404].includes(response.status);
    if (token && isLocked) return setToken(null, "That token is wrong.");
    unlock.hidden = !isLocked;
    lock.hidden = !token;
    if (token && !isLocked) refusal.textContent = "";
    const hasJustLocked = isLocked && main.querySelector(".all-models, .definition");
    if (!hasJustLocked && isPaused()) return showStatus("paused for a moment, while text is selected", "paused");
    patch(main, page.querySelector("main"));
    document.title = page.title;
    const { textContent, className } = page.getElementById("status");
    await refreshTable(headers);
    showStatus(textContent, className);
  } catch {
    showStatus("connection lost: these numbers may be stale", "lost");
  }
}

// A model's view takes a pass over the history, so a slow one is asked for more seldom.
(async function keepFresh() {
  const started = performance.now();
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, Math.max(2000, isModel ? 10 * (performance.now() - started) : 0));
})();
