// The table of all models. It filters, sorts and pages in the browser, so a file and a server share it.
const PAGE_ROWS = 15;
// Beyond this many models, they are fetched only once the table is in sight.
const EAGER_MODELS = 5000;
const FILTERS = { all: "All models", edges: "Edges", superior: "Superior", discoveries: "Discoveries" };

const natural = new Intl.Collator("en", { numeric: true });

// The models' families, each in the place of its first member.
function familiesOf(models) {
  const families = new Map();
  for (const model of models) {
    const founder = model.like ?? model.id;
    if (!families.has(founder)) families.set(founder, []);
    families.get(founder).push(model);
  }
  return families;
}

class ModelTable {
  constructor(root, state) {
    this.root = root;
    this.state = { filter: "all", query: "", key: "own_advantage", descending: true, page: 0, ...state };
    this.nextFetch = 0;
    this.readSettings();
    root.table = this;
  }

  readSettings() {
    this.settings = JSON.parse(this.root.dataset.settings);
  }

  // Asks the server again, for at most a small share of the time.
  async fetch(headers) {
    this.readSettings();
    const { top, bottom } = this.root.getBoundingClientRect();
    const isWanted = (top < innerHeight && bottom > 0) || (!this.models && this.settings.models <= EAGER_MODELS);
    const started = performance.now();
    if (!isWanted || started < this.nextFetch) return;
    const pages = [];
    for (let offset = 0; offset !== null; offset = pages.at(-1).next_offset) {
      const response = await fetch(`${this.settings.source}?limit=100000&offset=${offset}`, { headers, signal: AbortSignal.timeout(120000) });
      if (!response.ok) throw new Error(response.statusText);
      pages.push(await response.json());
    }
    const models = pages.flatMap((page) => page.models);
    this.nextFetch = started + Math.max(20 * (performance.now() - started), 2 * models.length);
    this.show(models, `, as of ${figure(pages[0].scored)} scored rows`);
  }

  show(models, asOf = "") {
    const keys = () => this.columns?.map(({ key }) => key).join();
    const before = keys();
    Object.assign(this, { models, asOf, columns: columnsOf(models, this.settings) });
    if (keys() !== before) this.build();
    this.select();
  }

  build() {
    const button = (label, onclick) => element("button", { type: "button", onclick }, label);
    const input = element("input", { type: "search", placeholder: "Search ids and definitions", ariaLabel: "Search models", value: this.state.query });
    input.oninput = () => this.change({ query: input.value, page: 0 });
    const options = Object.entries(FILTERS).map(([value, label]) => element("option", { value }, label));
    this.filter = element("select", { ariaLabel: "Show", onchange: () => this.change({ filter: this.filter.value, page: 0 }) }, ...options);
    this.heads = this.columns.map(({ key, descending }) => {
      const sort = () => this.change({ key, descending: key === this.state.key ? !this.state.descending : descending, page: 0 });
      return element("th", {}, button("", sort), element("small"));
    });
    this.body = element("tbody");
    this.count = element("span", { className: "facts" });
    this.previous = button("Previous", () => this.change({ page: this.state.page - 1 }));
    this.next = button("Next", () => this.change({ page: this.state.page + 1 }));
    const table = element("table", { className: "models" }, element("thead", {}, element("tr", {}, ...this.heads)), this.body);
    this.root.replaceChildren(
      element("div", { className: "controls" }, input, this.filter, button("Save as CSV", () => saveCsv(this.selected, this.settings))),
      element("div", { className: "scroll" }, table),
      element("div", { className: "controls" }, this.count, this.previous, this.next),
    );
    this.input = input;
  }

  change(changes) {
    Object.assign(this.state, changes);
    this.root.dispatchEvent(new CustomEvent("rearranged", { bubbles: true, detail: this.state }));
    if (this.models) this.select();
  }

  select() {
    const { filter, query, key, descending } = this.state;
    const words = query.toLowerCase().split(/\s+/);
    const matches = (model) => {
      const text = `${model.id} ${model.definition}`.toLowerCase();
      return words.every((word) => text.includes(word)) && (filter === "all" || FINDINGS[filter](model, this.settings.level));
    };
    const { read } = this.columns.find((column) => column.key === key) ?? { read: ownAdvantage };
    const order = (first, second) => {
      const [a, b] = [read(first), read(second)];
      if (a === null || b === null) return (a === null) - (b === null);
      return (descending ? -1 : 1) * (typeof a === "string" ? natural.compare(a, b) : a - b);
    };
    const sorted = this.models.filter(matches).sort(order);
    this.families = filter === "all" ? null : familiesOf(sorted);
    this.selected = this.families ? [...this.families.values()].flat() : sorted;
    this.draw();
  }

  // A model's row. The first member of a family on a page comes under the family's heading.
  rowsOf(model, previous) {
    const founder = model.like ?? model.id;
    const size = this.families?.get(founder).length ?? 1;
    const cells = this.columns.map(({ cell }) => element("td", {}, cell(model)));
    const row = element("tr", { className: size > 1 ? "member" : "" }, ...cells);
    if (size === 1 || (previous && (previous.like ?? previous.id) === founder)) return [row];
    const heading = element("span", {}, `${figure(size)} models that are much the same idea as `, modelLink(founder, this.settings));
    return [element("tr", { className: "family" }, element("th", { colSpan: this.columns.length }, heading)), row];
  }

  draw() {
    const total = this.selected.length;
    const lastPage = Math.max(0, Math.ceil(total / PAGE_ROWS) - 1);
    const page = (this.state.page = Math.min(this.state.page, lastPage));
    const shown = this.selected.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    this.columns.forEach(({ key, title, meaning }, index) => {
      const head = this.heads[index];
      head.firstChild.textContent = title;
      head.lastChild.textContent = meaning;
      head.ariaSort = key !== this.state.key ? null : this.state.descending ? "descending" : "ascending";
    });
    patch(this.body, element("tbody", {}, ...shown.flatMap((model, index) => this.rowsOf(model, shown[index - 1]))));
    const range = `${figure(page * PAGE_ROWS + 1)} to ${figure(page * PAGE_ROWS + shown.length)} of ${figure(total)}`;
    this.count.textContent = total ? range + this.asOf : "No model matches.";
    if (this.input.value !== this.state.query) this.input.value = this.state.query;
    if (this.filter.value !== this.state.filter) this.filter.value = this.state.filter;
    this.previous.disabled = page === 0;
    this.next.disabled = page === lastPage;
  }
}

// A count of findings lists them in its search's table.
document.addEventListener("click", ({ target }) => {
  const count = target.closest("[data-show]");
  const root = count?.closest("section").querySelector(".all-models");
  root?.table?.change({ filter: count.dataset.show, query: "", page: 0 });
  root?.previousElementSibling.scrollIntoView();
});
