
// Each team's public score over time. The figures are the referee's: this only draws them.

const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"];
const GREY = "#8c96a1";
const WIDEST_RATIO = 30;
const HALF_A_DAY = 43200000;
const short = (name) => (name.length > 14 ? `${name.slice(0, 13)}…` : name);

function chartOf({ teams, levels }, colours, width) {
  const entries = teams.flatMap(({ team, points }) => points.map(([time, score, stood]) => ({ team, time: new Date(time), score, stood })));
  const [start, last] = d3.extent(entries, (entry) => +entry.time);
  const margin = Math.max((last - start) / 30, last === start ? HALF_A_DAY : 0);
  const end = new Date(last + margin);
  const steps = [...entries, ...teams.map(({ team, points }) => ({ team, time: end, stood: points.at(-1)[2] }))];

  // One ruined entry must not squeeze the others together, so the axis ends a little beyond the null.
  const scores = entries.map((entry) => entry.score).filter((score) => score > 0);
  const [best, worst] = d3.extent(scores);
  const near = levels.filter(([, score]) => score > best / WIDEST_RATIO && score < worst * WIDEST_RATIO);
  const [low, high] = d3.extent([best, Math.min(worst, Math.max(2, best * WIDEST_RATIO)), ...near.map(([, score]) => score)]);
  const colour = (entry) => colours.get(entry.team) ?? GREY;
  const isNamed = (entry) => colours.has(entry.team);
  const layers = (keep, opacity) => [
    Plot.line(steps.filter(keep), { x: "time", y: "stood", z: "team", curve: "step-after", stroke: colour, strokeWidth: 2 * opacity ** 0.5, opacity }),
    Plot.dot(entries.filter(keep), { x: "time", y: "score", r: 3 * opacity ** 0.3, fill: colour, opacity }),
  ];
  // Of levels that lie close together, only the first gets its name.
  const isClose = (a, b) => Math.abs(Math.log(a / b)) < 0.06 * Math.log(1.2 * high / low);
  const named = near.filter(([, score], index) => !near.slice(0, index).some(([, other]) => isClose(score, other)));
  const title = (entry) => `${entry.team}\n${entry.score.toPrecision(3)} on ${d3.utcFormat("%Y-%m-%d %H:%M")(entry.time)}`;
  return Plot.plot({
    width,
    height: 260,
    marginLeft: 48,
    marginRight: 14 + 6.5 * d3.max([8, ...named.map(([name]) => short(name).length)]),
    marginTop: 28,
    marginBottom: 42,
    x: { type: "utc", domain: [new Date(start - margin), end], ticks: Math.max(width / 110, 3) },
    y: { type: "log", domain: [low / 1.1, high * 1.1], clamp: true, grid: true, label: "Public score", labelArrow: "none", ticks: 6, tickFormat: "~g" },
    marks: [
      Plot.ruleY(near, { y: "1", stroke: GREY, strokeDasharray: "4 3" }),
      Plot.text(named, { y: "1", text: ([name]) => short(name), frameAnchor: "right", textAnchor: "start", dx: 5, fill: GREY }),
      Plot.text(worst > high * 1.1 ? ["or worse"] : [], { frameAnchor: "top-right", textAnchor: "start", lineAnchor: "middle", dx: 5, fill: GREY }),
      ...layers((entry) => !isNamed(entry), 0.3),
      ...layers(isNamed, 1),
      Plot.tip(entries.filter((entry) => entry.score > 0), Plot.pointer({ x: "time", y: "score", title })),
    ],
  });
}

for (const figure of document.querySelectorAll("figure.progress")) {
  const data = JSON.parse(figure.querySelector("script").textContent);
  if (!data.teams.some(({ points }) => points.some(([, score]) => score > 0))) continue;
  const names = data.teams.map(({ team }) => team);
  const legend = d3.select(figure).append("div").attr("class", "legend");
  const chart = d3.select(figure).append("div").node();
  d3.select(figure).append("figcaption").text("Progress over time. A dot is an entry, and a line follows the entry that stands.");
  let shown = names.slice(0, COLOURS.length);

  const draw = () => {
    const colours = new Map(shown.map((name, index) => [name, COLOURS[index]]));
    const keys = legend.selectAll(":scope > span").data(shown).join((enter) => enter.insert("span", "select")).text("");
    keys.append("span").attr("class", "dot").style("background", (name) => colours.get(name));
    keys.append("bdi").text((name) => name);
    chart.replaceChildren(chartOf(data, colours, figure.clientWidth));
  };
  if (names.length > COLOURS.length) {
    const menu = legend.append("select").attr("aria-label", "Show another team");
    menu.selectAll("option").data(["Another team…", ...names.slice(COLOURS.length)]).join("option").text((name) => name);
    menu.on("change", ({ target }) => {
      shown = [...names.slice(0, COLOURS.length - 1), names[COLOURS.length - 1 + target.selectedIndex]];
      draw();
    });
  }
  let width = 0;
  new ResizeObserver(() => width !== figure.clientWidth && ((width = figure.clientWidth), draw())).observe(figure);
}
