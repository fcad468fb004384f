// Refetches the page and patches its content. Numbers that can no longer be refreshed are dimmed.
const main = document.querySelector("main");
const status = document.getElementById("status");
const unlock = document.getElementById("unlock");

async function refresh() {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: "Bearer " + token } : {};
  let lost = false;
  try {
    const response = await fetch(location.pathname + location.search, { headers, signal: AbortSignal.timeout(60000) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    // A change would drop a selection that the reader is about to copy.
    const selection = getSelection();
    if (selection.isCollapsed || !main.contains(selection.anchorNode)) patch(main, page.querySelector("main"));
    if (unlock) unlock.hidden = !page.getElementById("unlock");
    const root = main.querySelector(".all-models");
    if (root) await (root.table ?? new ModelTable(root, history.state)).fetch(headers);
  } catch {
    lost = true;
  }
  status.textContent = lost ? "connection lost: these numbers may be stale" : "live";
  for (const part of [status, main]) part.classList.toggle("lost", lost);
}

// So that the way back from a model finds the table as it was left.
main.addEventListener("rearranged", (event) => history.replaceState(event.detail, ""));

unlock?.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", unlock.querySelector("input").value.trim());
  refresh();
});

// A model's view takes a pass over the history, so a slow one is asked for more seldom.
(async function keepFresh() {
  const started = performance.now();
  if (!document.hidden) await refresh();
  const isModel = new URLSearchParams(location.search).has("model");
  setTimeout(keepFresh, Math.max(2000, isModel ? 10 * (performance.now() - started) : 0));
})();
