// Refetches the page and swaps its content. Numbers that can no longer be refreshed are dimmed.
const main = document.querySelector("main");
const status = document.getElementById("status");
const unlock = document.getElementById("unlock");
let shown = main.innerHTML;

async function refresh() {
  const token = sessionStorage.getItem("token");
  let lost = false;
  try {
    const headers = token ? { Authorization: "Bearer " + token } : {};
    const response = await fetch(location.pathname, { headers, signal: AbortSignal.timeout(20000) });
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.querySelector("main").innerHTML;
    // Swapping would drop a selection that the reader is about to copy.
    const selection = getSelection();
    if (fresh !== shown && (selection.isCollapsed || !main.contains(selection.anchorNode))) main.innerHTML = shown = fresh;
    if (unlock) unlock.hidden = !page.getElementById("unlock");
  } catch {
    lost = true;
  }
  status.textContent = lost ? "connection lost: these numbers may be stale" : "live";
  for (const element of [status, main]) element.classList.toggle("lost", lost);
}

unlock?.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", unlock.querySelector("input").value.trim());
  refresh();
});

(async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, 2000);
})();
