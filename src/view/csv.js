// The table of models as a CSV file.
function csvCell(value) {
  if (value && typeof value === "object") return csvCell(JSON.stringify(value));
  if (typeof value !== "string") return String(value ?? "");
  // A spreadsheet would run such a text as a formula.
  const safe = /^([\t\r]|\s*[=+\-@])/.test(value) ? "'" + value : value;
  return /[",\r\n]/.test(safe) ? `"${safe.replaceAll('"', '""')}"` : safe;
}

// The screen's figures in the screen's units, and then the API's other fields. A percentage is written as a fraction.
function csvFields(models, settings) {
  const field = (key) => (model) => model[key];
  const inUnits = (name, read, { factor } = settings.advantage) => [
    settings.isAnnual ? "annual_" + name : name,
    (model) => (read(model) === null ? null : read(model) * factor),
  ];
  const scores = ["score", "benchmark_score", "shrunken", "advantage_since_registration", "training_advantage"];
  const replaced = ["id", "advantage", "mean_return", ...scores];
  return [
    ["id", field("id")],
    inUnits("advantage", ownAdvantage),
    inUnits("recent_advantage", columnsOf(models, settings).find(({ key }) => key === "lately").read),
    inUnits("mean_return", field("mean_return"), settings.meanReturn),
    ...scores.map((key) => inUnits(key, field(key))),
    inUnits("advantage_over_all_rows", field("advantage")),
    ...Object.keys(models[0] ?? {}).filter((key) => !replaced.includes(key)).map((key) => [key, field(key)]),
  ];
}

function saveCsv(models, settings) {
  const fields = csvFields(models, settings);
  const lines = [fields.map(([name]) => name), ...models.map((model) => fields.map(([, read]) => csvCell(read(model))))];
  const href = URL.createObjectURL(new Blob(lines.map((cells) => cells.join(",") + "\n"), { type: "text/csv" }));
  element("a", { href, download: `${settings.search}-models.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
