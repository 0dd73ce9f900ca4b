"use strict";

/* Makes a table's headings sort it, by click or by key. `sort` gets the column and the order. */
function sortByHeadings(table, sort) {
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const turn = () => {
      const rising = heading.getAttribute("aria-sort") !== "ascending";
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

for (const table of document.querySelectorAll("table.sortable")) {
  sortByHeadings(table, (column, sign) => {
    const key = (row) => {
      const cell = row.cells[column];
      return "value" in cell.dataset ? Number(cell.dataset.value) : cell.textContent;
    };
    const rows = [...table.tBodies[0].rows];
    table.tBodies[0].append(...rows.sort((a, b) => sign * compareCells(key(a), key(b))));
  });
}
