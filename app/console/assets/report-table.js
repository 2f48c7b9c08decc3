// A report's rows and their total, which can be sorted by any column and paged.

import { h, show } from "./dom.js";
import { count } from "./format.js";
import { empty, loading, pager } from "./parts.js";
import { DIMENSIONS, labelOf } from "./report-columns.js";

const PAGE = 50;

/** Return a comparison of rows by one column. A missing value comes last either way. */
function comparing(column, sign) {
  const valueOf = (row) => row[`${column}_name`] ?? row[column];
  return (first, second) => {
    const [a, b] = [valueOf(first), valueOf(second)];
    if (a === null || b === null) return (a === null) - (b === null);
    const isText = typeof a === "string" || typeof b === "string";
    return sign * (isText ? `${a}`.localeCompare(`${b}`, "en", { numeric: true }) : a - b);
  };
}

export class ReportTable {
  element = h("div.card.flush", loading());
  #report;
  #figures;
  #sort = null;
  #offset = 0;

  update(report, figures) {
    if (`${report.by}` !== `${this.#report?.by}`) this.#sort = null;
    [this.#report, this.#figures, this.#offset] = [report, figures, 0];
    const time = ["day", "hour"].find((dimension) => report.by.includes(dimension));
    this.#sort ??= time ? { column: time, sign: 1 } : { column: "spend", sign: -1 };
    this.#draw();
  }

  #heading(selector, column, label, firstSign) {
    const sign = this.#sort.column === column ? this.#sort.sign : 0;
    const onclick = () => {
      [this.#sort, this.#offset] = [{ column, sign: -sign || firstSign }, 0];
      this.#draw();
    };
    const order = sign !== 0 && (sign > 0 ? "ascending" : "descending");
    const button = h("button", { type: "button", onclick }, label);
    return h(selector, { scope: "col", "aria-sort": order }, button);
  }

  #table(rows) {
    const { by, total } = this.#report;
    const columns = Object.entries(this.#figures).filter(([, f]) => !f.needs || total[f.needs]);
    const cells = (row) => columns.map(([name, { format }]) => h("td.figure", format(row[name])));
    const labels = (row) => by.map((name) => h("th", { scope: "row" }, labelOf(row, name)));
    const headings = [
      by.map((name) => this.#heading("th", name, DIMENSIONS[name], 1)),
      columns.map(([name, { label }]) => this.#heading("th.figure", name, label, -1)),
    ];
    return h(
      "table.report",
      { "aria-label": "Report" },
      h("thead", h("tr", headings)),
      h(
        "tbody",
        rows.map((row) => h("tr", labels(row), cells(row))),
      ),
      h("tfoot", h("tr", h("th", { scope: "row", colspan: by.length }, "Total"), cells(total))),
    );
  }

  #draw() {
    const { rows, total, row_count: all } = this.#report;
    if (!rows.length) return show(this.element, empty("Nothing was bid on or billed in these days."));
    const sorted = rows.toSorted(comparing(this.#sort.column, this.#sort.sign));
    const goTo = (offset) => ((this.#offset = offset), this.#draw());
    const scrolls = { role: "region", "aria-label": "The report's rows", tabindex: 0 };
    const note = (text) => h("p.hint.footnote", text);
    const orphans = total.wins_without_bid;
    show(
      this.element,
      h("div.scrolls", scrolls, this.#table(sorted.slice(this.#offset, this.#offset + PAGE))),
      rows.length > PAGE && pager({ offset: this.#offset, limit: PAGE, total: rows.length }, goTo),
      all > rows.length &&
        note(`These rows spent the most, of ${count(all)}. The total covers them all.`),
      orphans > 0 &&
        note(`This machine's logs lack the bids of ${count(orphans)} wins, so their details are not given.`),
    );
  }
}
