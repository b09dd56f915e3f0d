// Any table can be sorted by any column, and saved as CSV.
"use strict";

const UNITS = { ms: 1e-3, s: 1 };

function sortKey(cell) {
  const text = cell.dataset.value ?? cell.firstChild?.textContent ?? "";
  const [number, unit] = text.split(" ");
  const value = cell.matches(".number") || /^\d+=?$/.test(text) ? parseFloat(number) : NaN;
  return Number.isNaN(value) ? null : value * (UNITS[unit] ?? 1);
}

function sortBy(table, heading, ascending = heading.ariaSort !== "ascending") {
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
  const body = table.tBodies[0];
  const cells = [...body.rows].map((row) => row.cells[heading.cellIndex]);
  const isNumeric = cells.some((cell) => sortKey(cell) !== null);
  const comesLast = (cell) => cell.matches(".faint") || (isNumeric && sortKey(cell) === null);
  const compare = (a, b) =>
    isNumeric ? sortKey(a) - sortKey(b) : a.textContent.localeCompare(b.textContent, "en", { numeric: true });
  cells.sort((a, b) => comesLast(a) - comesLast(b) || (ascending ? compare(a, b) : compare(b, a)));
  body.append(...cells.map((cell) => cell.parentElement));
}

// Numbers are plain and times in seconds. Marks and intervals get a column of their own.
function shownRows(table) {
  const note = (cell) => [...cell.querySelectorAll(".mark, small")].map((part) => part.textContent).join(" ");
  const text = (cell) => [...cell.childNodes].filter((part) => !part.matches?.(".mark, small")).map((part) => part.textContent).join("");
  const value = (cell) => (cell.matches(".number") && /^[\d.e+-]+( m?s)?$/.test(text(cell)) ? +(sortKey(cell) ?? NaN).toPrecision(6) : text(cell));
  const [head, ...rows] = [...table.rows].map((row) => [...row.cells]);
  const columns = head.flatMap((heading, index) => {
    const notes = rows.map((row) => note(row[index]));
    const values = [heading.textContent, ...rows.map((row) => value(row[index]))];
    return notes.some(Boolean) ? [values, [`${heading.textContent} note`, ...notes]] : [values];
  });
  return d3.transpose(columns);
}

function saveCsv(rows, name) {
  // A spreadsheet would run text that starts like a formula.
  const inert = (cell) => (/^[=+\-@]/.test(cell) && Number.isNaN(Number(cell)) ? `'${cell}` : cell);
  const text = d3.csvFormatRows(rows.map((row) => row.map(inert)));
  const href = URL.createObjectURL(new Blob([`${text}\n`], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: `${name}.csv` }).click();
}

function enliven(figure, name, rowsOf = shownRows) {
  const table = figure.querySelector("table");
  if (!table?.tHead) return;
  for (const heading of table.tHead.rows[0].cells) {
    const button = Object.assign(document.createElement("button"), { onclick: () => sortBy(table, heading) });
    button.append(...heading.childNodes);
    heading.append(button);
  }
  d3.select(figure).append("button").attr("class", "csv").text("Save as CSV").on("click", () => saveCsv(rowsOf(table), name));
}

for (const figure of document.querySelectorAll("figure[data-name]")) enliven(figure, figure.dataset.name);
