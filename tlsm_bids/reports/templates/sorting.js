"use strict";

/* Makes a table's headings sort it, by click or by key. `sort` gets the column and the order.
   The first click sorts upward, unless the heading's data-first is "descending". */
function sortByHeadings(table, sort) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const turn = () => {
      const before = heading.getAttribute("aria-sort");
      const rising = before ? before === "descending" : heading.dataset.first !== "descending";
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
      sort(column, rising ? 1 : -1);
    };
    heading.tabIndex = 0;
    heading.addEventListener("click", turn);
    heading.addEventListener("keydown", (event) => event.key === "Enter" && turn());
  });
}

const collator = new Intl.Collator("en", { numeric: true });

function compareCells(a, b) {
  return typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b);
}

/* Sorts by a cell's number if it has one, and else by its text. Missing values always go last. */
for (const table of document.querySelectorAll("table.sortable")) {
  sortByHeadings(table, (column, sign) => {
    const keyed = [...table.tBodies[0].rows].map((row) => {
      const cell = row.cells[column], text = cell.dataset.value ?? cell.textContent;
      const value = text.trim() === "" ? NaN : Number(text.replace("inf", "Infinity"));
      return { row, missing: cell.classList.contains("na"), key: Number.isNaN(value) ? text : value };
    });
    keyed.sort((a, b) => a.missing - b.missing || sign * compareCells(a.key, b.key));
    table.tBodies[0].replaceChildren(); // at once, since moving rows one by one is slow
    table.tBodies[0].append(...keyed.map(({ row }) => row));
  });
}
