// The live standings. Every mean, interval and rank is the referee's: this only chooses and draws.

const [VALUE, LOW, HIGH, RANK] = [0, 1, 2, 3];
const LONGEST_NAME = 22;
const HEIGHT = 280;
const LABEL = { fontSize: 10.5, letter: 6.2, line: 10 };

function rounded(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size === 0 || (size >= 999.5 && size < 1e5)) return value.toFixed(0);
  return size >= 0.01 && size < 1e5 ? value.toPrecision(3) : value.toExponential(2).replace("+", "");
}

function spelled(metric, value) {
  if (!metric.endsWith("seconds") || value == null) return rounded(value);
  return value < 0.9995 ? `${value < 1e-3 ? (1e3 * value).toFixed(3) : rounded(1e3 * value)} ms` : `${rounded(value)} s`;
}

const figureOf = (row, metric, part = VALUE) => row.values[metric]?.[part] ?? null;
const intervalOf = (row, metric) =>
  figureOf(row, metric, LOW) === null ? "" : [LOW, HIGH].map((end) => spelled(metric, figureOf(row, metric, end))).join(" to ");
const short = (name) => (name.length > LONGEST_NAME ? `${name.slice(0, 10)}…${name.slice(-11)}` : name);
const scaleFor = (values) => (d3.min(values) > 0 && d3.max(values) > 12 * d3.min(values) ? "log" : "linear");
const tickFormat = (value) => d3.format(value && (Math.abs(value) < 1e-3 || Math.abs(value) >= 1e5) ? "~e" : "~g")(value);

// Draws only the labels that end within the chart, and cover no other point.
function uncrowded(index, scales, values, dimensions, context, draw) {
  const { x, y, text } = values;
  const end = (i) => x[i] + LABEL.letter * (text[i].length + 1);
  const covers = (i, j) => i !== j && x[i] <= x[j] && x[j] < end(i) + LABEL.letter && Math.abs(y[i] - y[j]) < LABEL.line;
  const crowded = (i) => end(i) > dimensions.width || index.some((j) => covers(i, j));
  const kept = index.filter((i) => !crowded(i));
  return draw(kept, scales, values, dimensions, context);
}

function logTicks(values) {
  const [low, high] = d3.extent(values, Math.log10);
  const decades = d3.range(Math.floor(low), high, Math.ceil((high - low) / 5));
  const ticks = d3.cross(decades, high - low < 2.5 ? [1, 3] : [1], (power, digit) => Number(`${digit}e${power}`));
  return ticks.filter((tick) => tick >= 10 ** low);
}

// Sets the subscript in a metric's label, and leaves all as text.
function typeset(selection, text) {
  text.split(/(?<=[²σ])_([a-z]+)/).forEach((part, index) => selection.append(index % 2 ? "sub" : "span").text(part));
}

class Explorer {
  constructor(root) {
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.colours = new Map(this.data.colours);
    this.hidden = new Set();
    this.group = this.data.groups[0];
    this.metric = this.group.rankedBy;
    this.cost = "seconds";
    root.querySelector(".static").hidden = true;
    this.controls = d3.select(root).append("div").attr("class", "controls");
    this.view = d3.select(root).append("div");
    this.addControls();
    // The charts take the page's width, which is 0 while their part is folded.
    new ResizeObserver(() => root.clientWidth !== this.width && this.drawCharts()).observe(root);
    this.draw();
  }

  label(metric) {
    return this.data.metrics[metric].label.replace(" (s)", "");
  }

  has(metric) {
    return this.group.rows.some((row) => figureOf(row, metric) !== null);
  }

  addControls() {
    const menu = (text, choose) =>
      this.controls.append("label").text(text).append("select").attr("aria-label", text).on("change", (event) => {
        choose(event.target.value);
        this.draw();
      });
    const groups = this.data.groups;
    if (groups.length > 1) {
      const datasets = menu("Dataset", (index) => (this.group = groups[index]));
      datasets.selectAll("option").data(groups).join("option").attr("value", (_, index) => index).text((group) => group.name);
    }
    this.metricMenu = menu("Metric", (metric) => (this.metric = metric));
    this.costMenu = menu("Against", (cost) => (this.cost = cost));
    const methods = this.controls.append("fieldset");
    methods.append("legend").text("Methods");
    const labels = methods.selectAll("label").data([...this.colours.keys()]).join("label");
    const boxes = labels.append("input").attr("type", "checkbox").property("checked", true);
    labels.append("span").text((method) => method);
    const update = () => {
      this.hidden = new Set(boxes.filter(":not(:checked)").data());
      this.draw(true);
    };
    boxes.style("accent-color", (method) => this.colours.get(method)).on("change", update);
    for (const [text, checked] of [["all", true], ["none", false]]) {
      methods.append("button").text(text).on("click", () => update(boxes.property("checked", checked)));
    }
  }

  fill(menu, metrics, chosen) {
    menu.selectAll("option").data(metrics).join("option").attr("value", (metric) => metric).text((metric) => this.label(metric));
    menu.property("value", chosen).node().parentElement.style.display = metrics.length > 1 ? "" : "none";
  }

  draw(keepOrder = false) {
    const { group, data } = this;
    const offered = Object.keys(data.metrics).filter((metric) => this.has(metric));
    const accuracies = offered.filter((metric) => !data.metrics[metric].isCost && data.metrics[metric].best !== null);
    this.costs = offered.filter((metric) => data.metrics[metric].isCost);
    if (!accuracies.includes(this.metric)) this.metric = group.rankedBy;
    if (!this.costs.includes(this.cost)) this.cost = this.costs[0];
    this.fill(this.metricMenu, accuracies, this.metric);
    this.fill(this.costMenu, this.costs, this.cost);
    const shown = group.rows.filter((row) => !this.hidden.has(row.method));
    this.rows = d3.sort(shown, (row) => figureOf(row, this.metric, RANK) ?? Infinity, (row) => this.loss(row));
    const sorted = this.view.select("th[aria-sort]").node();
    this.view.html("");
    this.drawTable();
    for (const heading of keepOrder && sorted ? this.view.selectAll("th") : []) {
      if (heading.textContent === sorted.textContent) sortBy(heading.closest("table"), heading, sorted.ariaSort === "ascending");
    }
    const notes = this.view.append("p").call(typeset, `${this.label(this.metric)}: ${this.meaning(this.metric)} `);
    notes.append("span").text(this.notes().join(" "));
    this.charts = this.view.append("div").attr("class", "charts");
    this.drawCharts();
  }

  loss(row) {
    const [value, best] = [figureOf(row, this.metric) ?? NaN, this.data.metrics[this.metric].best];
    return best === "lowest" ? value : best === "highest" ? -value : Math.abs(value - best);
  }

  rank(row) {
    const rank = figureOf(row, this.metric, RANK);
    const isShared = this.group.rows.filter((other) => figureOf(other, this.metric, RANK) === rank).length > 1;
    return rank === null ? "" : `${rank}${isShared ? "=" : ""}`;
  }

  meaning(metric) {
    return this.data.metrics[metric].meaning.replace("The ranking loss", this.group.loss);
  }

  notes() {
    const marks = Object.entries(this.data.marks).filter(([mark]) => this.rows.some((row) => row.marks.includes(mark)));
    return [
      this.group.note,
      ...marks.map(([mark, meaning]) => `${mark} ${meaning}.`),
      marks.length && this.metric !== this.group.rankedBy ? "The marks go by the score." : "",
      ...this.rows.filter((row) => row.fault).map((row) => `${row.method}: ${row.fault}.`),
      this.hidden.size ? "Ranks are among all methods, the hidden ones too." : "",
      this.data.leftOut ? `summary.csv has ${this.data.leftOut} more datasets.` : "",
    ];
  }

  drawTable() {
    const { group, metric } = this;
    const columns = [...new Set([metric, ...group.columns, ...this.costs])];
    const isIncomplete = group.rows.some((row) => row.solved < group.fields);
    const rows = [...this.rows, ...group.controls];
    const figure = this.view.append("figure").attr("class", "table");
    figure.append("figcaption").attr("aria-live", "polite").text(`${group.place}, ranked by `).call(typeset, this.label(metric));
    const table = figure.append("div").attr("class", "scroll").append("table");
    const head = table.append("thead").append("tr");
    for (const text of ["Rank", "Method"]) head.append("th").text(text);
    for (const column of columns) head.append("th").attr("class", "number").attr("title", this.meaning(column)).call(typeset, this.label(column));
    if (isIncomplete) head.append("th").attr("class", "number").text("Solved");
    const body = table.append("tbody");
    for (const row of rows) {
      const line = body.append("tr");
      const isControl = row.solved === undefined;
      const cell = (kind) => line.append("td").attr("class", `${kind}${isControl ? " faint" : ""}`);
      cell("method").text(this.rank(row));
      const name = cell(row.method.length > 34 ? "long" : "method");
      if (!isControl) name.append("span").attr("class", "dot").style("background", this.colours.get(row.method));
      name.append("span").text(row.method);
      if (row.marks) name.append("span").attr("class", "mark").text(row.marks);
      if (row.about) name.append("small").text(row.about);
      for (const column of columns) {
        const [value, interval] = [figureOf(row, column), intervalOf(row, column)];
        const own = cell("number").attr("data-value", value ?? "").attr("title", interval && `95%: ${interval}`);
        const isFirst = column === metric && figureOf(row, metric, RANK) === 1;
        own.append(isFirst ? "strong" : "span").text(isControl && value === null ? "" : spelled(column, value));
        if (column === metric && interval) own.append("small").text(interval);
      }
      if (isIncomplete) cell("number").text(isControl ? "" : `${row.solved}/${group.fields}`);
    }
    const header = ["rank", "method", ...columns.flatMap((column) => [column, `${column}_low`, `${column}_high`]), "solved", "marks"];
    const numbers = (row) => columns.flatMap((column) => [VALUE, LOW, HIGH].map((part) => figureOf(row, column, part)));
    const csv = () => [header, ...rows.map((row) => [figureOf(row, metric, RANK), row.method, ...numbers(row), row.solved, row.marks])];
    enliven(figure.node(), `${this.data.name}-${group.name}`, csv);
  }

  drawCharts() {
    this.width = this.view.node().clientWidth;
    const rows = this.rows.filter((row) => figureOf(row, this.metric) !== null);
    const timed = rows.filter((row) => figureOf(row, this.cost) !== null);
    this.charts.html("");
    if (!this.width || !rows.length) return;
    const [first, second] = [rows, timed].map((own) => own.length && this.charts.append("figure"));
    const width = first.node().clientWidth;
    const bars = rows.some((row) => intervalOf(row, this.metric)) ? " Bars are 95% intervals." : "";
    first.append(() => this.standings(rows, width));
    first.append("figcaption").text(`The standings.${bars && `${bars} Ranks compare methods ${this.group.noun} by ${this.group.noun}, so bars that overlap need not tie.`}`);
    if (!second) return;
    const front = this.data.hasFront ? this.front(timed) : [];
    const line = front.length > 1 ? " The line joins the methods that no other beats in both." : "";
    second.append(() => this.tradeOff(timed, front, width));
    second.append("figcaption").text(`Accuracy against cost.${line}`);
  }

  dots(rows, place, pointer) {
    const lines = (row) => [
      `${row.method} ${row.marks}`,
      `Rank: ${this.rank(row)}`,
      `${this.label(this.metric)}: ${rounded(figureOf(row, this.metric))}`,
      intervalOf(row, this.metric) && `95%: ${intervalOf(row, this.metric)}`,
      ...this.costs.filter((cost) => figureOf(row, cost) !== null).map((cost) => `${this.label(cost)}: ${spelled(cost, figureOf(row, cost))}`),
    ];
    const title = (row) => lines(row).filter(Boolean).join("\n");
    return [
      Plot.dot(rows, { ...place, r: 5, fill: (row) => this.colours.get(row.method), stroke: "currentColor", strokeWidth: 0.5 }),
      Plot.tip(rows, pointer({ ...place, title, lineHeight: 1.25 })),
    ];
  }

  axis(rows, metric) {
    const type = scaleFor(rows.map((row) => figureOf(row, metric)));
    const end = (part) => (row) => {
      const value = figureOf(row, metric, part);
      return value === null || (type === "log" && value <= 0) ? figureOf(row, metric) : value;
    };
    const label = this.data.metrics[metric].label;
    const ticks = type === "log" ? logTicks(rows.flatMap((row) => [end(LOW)(row), end(HIGH)(row)])) : 4;
    return [{ type, label, labelArrow: false, grid: true, inset: 12, ticks, tickFormat }, end(VALUE), end(LOW), end(HIGH)];
  }

  standings(rows, width) {
    const [scale, x, x1, x2] = this.axis(rows, this.metric);
    const y = (row) => row.method;
    return Plot.plot({
      width,
      height: Math.max(22 * rows.length + 50, Math.min(50 * rows.length + 50, HEIGHT)),
      marginLeft: 7 * d3.max(rows, (row) => short(row.method).length) + 16,
      marginBottom: 40,
      ariaLabel: "standings",
      x: scale,
      y: { domain: rows.map(y), type: "point", label: null, tickFormat: short },
      color: { type: "identity" },
      marks: [Plot.ruleY(rows, { y, x1, x2, strokeWidth: 1.3 }), ...this.dots(rows, { x, y }, Plot.pointerY)],
    });
  }

  // Among the methods shown that are of use, and that beat the null by the chosen metric too.
  front(rows) {
    const nothing = this.group.controls.find((row) => row.method === "null");
    const useful = rows.filter((row) => row.isUseful && !(nothing && this.loss(row) >= this.loss(nothing)));
    const byCost = d3.sort(useful, (row) => figureOf(row, this.cost), (row) => this.loss(row));
    return byCost.filter((row, index) => byCost.slice(0, index).every((cheaper) => this.loss(row) < this.loss(cheaper)));
  }

  tradeOff(rows, front, width) {
    const [across, x] = this.axis(rows, this.cost);
    const [up, y, y1, y2] = this.axis(rows, this.metric);
    const halo = { fill: "currentColor", stroke: "var(--plot-background)" };
    const longest = d3.max(rows, (row) => short(row.method).length) ?? 0;
    return Plot.plot({
      width,
      height: HEIGHT,
      marginLeft: 52,
      marginBottom: 40,
      marginTop: 28,
      ariaLabel: "accuracy against cost",
      x: { ...across, insetRight: Math.min(width / 4, LABEL.letter * longest) },
      y: up,
      color: { type: "identity" },
      marks: [
        Plot.line(front, { x, y, curve: "step-after", strokeOpacity: 0.4, className: "front" }),
        Plot.ruleX(rows, { x, y1, y2, strokeOpacity: 0.6 }),
        Plot.text(rows, { x, y, text: (row) => short(row.method), textAnchor: "start", dx: 8, fontSize: LABEL.fontSize, render: uncrowded, ...halo }),
        ...this.dots(rows, { x, y }, Plot.pointer),
      ],
    });
  }
}

for (const root of document.querySelectorAll(".explorer")) new Explorer(root);
