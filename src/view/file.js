// Shows the view that the address names, among all that a report holds.
const views = [...document.querySelectorAll(".view")];
const scrolled = new Map();
let current;

for (const root of document.querySelectorAll(".all-models")) {
  new ModelTable(root).show(JSON.parse(root.querySelector("script").textContent));
}

// A report draws only so many models. Any other gets its row of the table.
function undrawnView(searchView, id) {
  const table = searchView?.querySelector(".all-models")?.table;
  const model = table?.models.find((model) => model.id === id);
  if (!model) return undefined;
  const row = ({ title, meaning, cell }) => element("tr", {}, element("td", {}, title, " ", element("small", {}, meaning)), element("td", {}, cell(model)));
  const section = element(
    "section",
    { className: table.settings.isDoubted ? "doubted" : "" },
    element("h2", {}, element("a", { href: table.settings.address }, table.settings.search), " / " + id),
    element("p", {}, element("code", { className: "definition" }, model.definition)),
    element("table", { className: "periods" }, ...table.columns.slice(1).map(row)),
    element("p", { className: "facts" }, "This report has no charts of this model. Raise --report-models to include them."),
  );
  const view = element("div", { className: "view" }, section);
  Object.assign(view.dataset, { search: table.settings.search, model: id, title: `${id} · ${table.settings.search} · realitycheck` });
  views.push(document.querySelector("main").appendChild(view));
  return view;
}

function route() {
  const place = new URLSearchParams(location.hash.slice(1));
  const find = (model) => views.find(({ dataset }) => dataset.search === place.get("search") && dataset.model === model);
  const model = place.get("model") ?? undefined;
  const next = find(model) ?? undrawnView(find(undefined), model) ?? views[0];
  scrolled.set(current, scrollY);
  for (const view of views) view.hidden = view !== next;
  scrollTo(0, scrolled.get(next) ?? 0);
  document.title = next.dataset.title;
  current = next;
}

history.scrollRestoration = "manual";
addEventListener("hashchange", route);
route();
