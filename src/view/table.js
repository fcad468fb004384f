// The table of all models. It searches, sorts, pages and saves in the browser, so a file and a server share it.
const PAGE_ROWS = 15;
// Beyond this many models, they are fetched only once the table is in sight.
const EAGER_MODELS = 5000;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function figure(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return value.toExponential(2).replace("+", "");
  return (size >= 100 ? Math.round(value) : Number(value.toPrecision(3))).toLocaleString("en-US", { maximumFractionDigits: 7 });
}

function csvCell(value) {
  if (value && typeof value === "object") return csvCell(JSON.stringify(value));
  if (typeof value !== "string") return String(value ?? "");
  // A spreadsheet would run such a text as a formula.
  const safe = /^([\t\r]|\s*[=+\-@])/.test(value) ? "'" + value : value;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

// What a model earned over the benchmark in the rows in which it has values.
function ownAdvantage({ score, benchmark_score }) {
  return score === null ? null : score - benchmark_score;
}

const natural = new Intl.Collator("en", { numeric: true });

class ModelTable {
  constructor(root, state) {
    this.root = root;
    this.settings = root.dataset;
    this.state = { query: "", key: "own_advantage", descending: true, page: 0, ...state };
    this.nextFetch = 0;
    root.table = this;
  }

  // `descending` says which way a first click sorts.
  columns() {
    const number = (key, title, descending) => ({ key, title, descending, cell: (model) => figure(model[key]) });
    return [
      { key: "id", title: "Model", descending: false, cell: (model) => this.link(model) },
      { key: "own_advantage", title: this.settings.advantage, descending: true, cell: (model) => this.advantage(ownAdvantage(model)) },
      { key: "shrunken", title: "Shrunken", descending: true, cell: (model) => this.advantage(model.shrunken) },
      { key: "edge", title: "Edge", descending: true, cell: (model) => this.badge(model) },
      number("evidence", "Evidence", true),
      number("stepdown_pvalue", "Step-down p", false),
      number("q_value", "q-value", false),
      number("naive_pvalue", "Naive p", false),
      number("corrected_t", "Corrected t", true),
      ...(this.models?.some((model) => model.training_advantage !== null) ? [number("training_t", "Training t", true)] : []),
      ...(this.models?.some((model) => model.turnover !== null) ? [number("turnover", "Turnover", false)] : []),
      { key: "like", title: "Like", descending: false, cell: ({ like }) => (like ? this.link({ id: like, definition: like }) : "") },
      number("rows", "Own rows", true),
      { key: "registered_after", title: "Registered", descending: true, cell: (model) => model.registered_after?.replace(/T(\d\d:\d\d).*/, " $1") ?? "at the start" },
    ];
  }

  link({ id, definition }) {
    const href = `${this.settings.address}&${new URLSearchParams({ model: id })}`;
    return element("a", { href, title: definition }, id.length > 200 ? id.slice(0, 200) + "…" : id);
  }

  advantage(advantage) {
    if (advantage === null) return "–";
    const shown = advantage * Number(this.settings.factor);
    return this.settings.percent === "true" ? figure(100 * shown) + "%" : figure(shown);
  }

  badge({ edge, retired }) {
    const className = "badge " + (edge && this.settings.doubted === "false" ? edge : "waiting");
    return edge || retired ? element("span", { className }, edge ?? "retired") : "";
  }

  // Asks the server again, for at most a small share of the time.
  async fetch(headers) {
    const { top, bottom } = this.root.getBoundingClientRect();
    const isWanted = (top < innerHeight && bottom > 0) || (!this.models && Number(this.settings.models) <= EAGER_MODELS);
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
    Object.assign(this, { models, asOf });
    if (this.heads?.length !== this.columns().length) this.build();
    this.select();
  }

  build() {
    const button = (label, onclick) => element("button", { type: "button", onclick }, label);
    const input = element("input", { type: "search", placeholder: "Search ids and definitions", ariaLabel: "Search models", value: this.state.query });
    input.oninput = () => this.change({ query: input.value, page: 0 });
    this.heads = this.columns().map(({ key, descending }) => {
      const sort = () => this.change({ key, descending: key === this.state.key ? !this.state.descending : descending, page: 0 });
      return element("th", {}, button("", sort));
    });
    this.body = element("tbody");
    this.count = element("span", { className: "facts" });
    this.previous = button("Previous", () => this.change({ page: this.state.page - 1 }));
    this.next = button("Next", () => this.change({ page: this.state.page + 1 }));
    const table = element("table", { className: "models" }, element("thead", {}, element("tr", {}, ...this.heads)), this.body);
    this.root.replaceChildren(
      element("div", { className: "controls" }, input, button("Save as CSV", () => this.save())),
      element("div", { className: "scroll" }, table),
      element("div", { className: "controls" }, this.count, this.previous, this.next),
    );
  }

  change(changes) {
    Object.assign(this.state, changes);
    this.root.dispatchEvent(new CustomEvent("rearranged", { bubbles: true, detail: this.state }));
    this.select();
  }

  select() {
    const { query, key, descending } = this.state;
    const words = query.toLowerCase().split(/\s+/);
    const matches = (model) => {
      const text = `${model.id} ${model.definition}`.toLowerCase();
      return words.every((word) => text.includes(word));
    };
    const read = key === "own_advantage" ? ownAdvantage : (model) => model[key];
    const order = (first, second) => {
      const [a, b] = [read(first), read(second)];
      if (a === null || b === null) return (a === null) - (b === null);
      return (descending ? -1 : 1) * (typeof a === "string" ? natural.compare(a, b) : a - b);
    };
    this.selected = this.models.filter(matches).sort(order);
    this.draw();
  }

  draw() {
    const columns = this.columns();
    const total = this.selected.length;
    const lastPage = Math.max(0, Math.ceil(total / PAGE_ROWS) - 1);
    const page = (this.state.page = Math.min(this.state.page, lastPage));
    const shown = this.selected.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    columns.forEach(({ key, title }, index) => {
      this.heads[index].firstChild.textContent = title;
      this.heads[index].ariaSort = key !== this.state.key ? null : this.state.descending ? "descending" : "ascending";
    });
    const row = (model) => element("tr", {}, ...columns.map(({ cell }) => element("td", {}, cell(model))));
    patch(this.body, element("tbody", {}, ...shown.map(row)));
    const range = `${figure(page * PAGE_ROWS + 1)} to ${figure(page * PAGE_ROWS + shown.length)} of ${figure(total)}`;
    this.count.textContent = total ? range + this.asOf : "No model matches.";
    this.previous.disabled = page === 0;
    this.next.disabled = page === lastPage;
  }

  // All the models that match, in their present order, with the figures per row as the API has them.
  save() {
    const keys = Object.keys(this.models[0]);
    const lines = [keys, ...this.selected.map((model) => keys.map((key) => csvCell(model[key])))];
    const href = URL.createObjectURL(new Blob(lines.map((cells) => cells.join(",") + "\n"), { type: "text/csv" }));
    element("a", { href, download: `${this.settings.search}-models.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }
}

// Makes `node` like `fresh` and replaces as little as it can, which keeps focus, scrolling and what is unfolded.
function patch(node, fresh) {
  if (node.nodeName !== fresh.nodeName) return node.replaceWith(fresh);
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.data !== fresh.data) node.data = fresh.data;
    return;
  }
  for (const { name } of [...node.attributes]) {
    if (name !== "open" && !fresh.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  if (node.table?.models) return;
  const children = [...node.childNodes];
  const freshChildren = [...fresh.childNodes];
  freshChildren.forEach((child, index) => (index < children.length ? patch(children[index], child) : node.append(child)));
  for (const child of children.slice(freshChildren.length)) child.remove();
}
