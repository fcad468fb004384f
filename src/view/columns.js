// The columns of the table of all models: what each means, how it sorts and how it is written.
function figure(value) {
  if (value === null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) return value.toExponential(2).replace("+", "");
  return (size >= 100 ? Math.round(value) : Number(value.toPrecision(3))).toLocaleString("en-US", { maximumFractionDigits: 7 });
}

// A figure per row, in the units of a `scale` from the table's settings.
function scaled(value, { factor, isPercent }) {
  if (value === null) return "–";
  return isPercent ? figure(100 * value * factor) + "%" : figure(value * factor);
}

// What a model earned over the benchmark in the rows in which it has values.
function ownAdvantage({ score, benchmark_score }) {
  return score === null ? null : score - benchmark_score;
}

// Where the prior leaves next to nothing of an advantage, the remainder is too small to be worth its digits.
function shrunken(model) {
  return model.shrunken !== null && Math.abs(model.shrunken) < 1e-4 * Math.abs(ownAdvantage(model)) ? 0 : model.shrunken;
}

// The filters of the table, the strongest finding first.
const FINDINGS = {
  edges: (model) => model.edge !== null,
  superior: (model, level) => model.stepdown_pvalue !== null && model.stepdown_pvalue <= level && model.corrected_t > 0,
  discoveries: (model, level) => model.q_value !== null && model.q_value <= level,
};

// A line may not break after a minus sign, which would then pass for a hyphen.
function modelLink(id, settings, title = id) {
  const parts = (id.length > 200 ? id.slice(0, 200) + "…" : id).split(/(-.)/u);
  const keepWhole = (part, index) => (index % 2 ? element("span", { className: "whole" }, part) : part);
  return element("a", { href: `${settings.address}&${new URLSearchParams({ model: id })}`, title }, ...parts.map(keepWhole));
}

// Each is a class of the style sheet, and its text.
function marksOf(model, { level }) {
  if (model.retired) return [["waiting", "retired"]];
  const marks = [];
  if (model.edge) marks.push(model.edge === "holding" ? ["holding", "edge"] : [model.edge, `edge, ${model.edge}`]);
  else if (FINDINGS.superior(model, level)) marks.push(["maybe", "superior"]);
  else if (FINDINGS.discoveries(model, level)) marks.push(["luck", "discovery"]);
  if (model.stopped && model.edge !== "stopped") marks.push(["stopped", "stopped"]);
  return marks;
}

function badges(model, settings) {
  const badge = ([tone, text]) => element("span", { className: "badge " + (settings.isDoubted ? "waiting" : tone) }, text);
  return element("span", { className: "badges" }, ...marksOf(model, settings).map(badge));
}

// A column's `read` gives what it is sorted by, and `descending` says which way a first click sorts.
function columnsOf(models, settings) {
  const column = (key, title, meaning, { descending = true, read = (model) => model[key], write = figure, cell }) => ({
    key, title, meaning, descending, read, cell: cell ?? ((model) => write(read(model))),
  });
  const ifAny = (key, ...rest) => (models.some((model) => model[key] !== null) ? [column(key, ...rest)] : []);
  const advantage = (value) => scaled(value, settings.advantage);
  const lately = ({ id }) => (Object.hasOwn(settings.lately, id) ? settings.lately[id] : null);
  const strength = (model) => Object.values(FINDINGS).reduce((sum, has) => 2 * sum + has(model, settings.level), 0);
  const rising = { descending: false };
  return [
    column("id", "Model", "", { ...rising, cell: (model) => modelLink(model.id, settings, model.definition) }),
    column("finding", "Finding", "the strongest test passed", { read: strength, cell: (model) => badges(model, settings) }),
    column("own_advantage", settings.advantage.name, "over the benchmark", { read: ownAdvantage, write: advantage }),
    ...ifAny("mean_return", settings.meanReturn.name, "of the model itself", { write: (mean) => scaled(mean, settings.meanReturn) }),
    column("lately", "Lately", "in its last year, or 36 rows", { read: lately, write: advantage }),
    column("shrunken", "Shrunken", "advantage to expect", { read: shrunken, write: advantage }),
    column("evidence", "Evidence", settings.edgeThreshold ? `now; at ${figure(settings.edgeThreshold)} it becomes an edge` : "for an edge", {}),
    column("stepdown_pvalue", "Step-down p", "allows for all tried", rising),
    column("q_value", "q-value", "share of false discoveries", rising),
    column("naive_pvalue", "Naive p", "as if tried alone", rising),
    column("corrected_t", "Corrected t", "allows for skew", {}),
    ...ifAny("training_t", "Training t", "before the holdout", {}),
    ...ifAny("turnover", "Turnover", "of capital, in a row", { ...rising, write: (share) => scaled(share, { factor: 1, isPercent: true }) }),
    ...ifAny("like", "Like", "much the same idea", { ...rising, write: (id) => (id ? modelLink(id, settings) : "") }),
    column("rows", "Own rows", "rows with a value", {}),
    column("registered_after", "Registered", "later rows are evidence", { write: (time) => time?.replace(/T(\d\d:\d\d).*/, " $1") ?? "at the start" }),
  ];
}
