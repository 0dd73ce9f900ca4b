"use strict";

(() => {
  const part = (name) => document.getElementById(`scan-${name}`);
  const table = document.getElementById("scans"), headings = [...table.tHead.rows[0].cells];
  const rows = [...table.tBodies[0].rows];
  const words = (row) => ["scan", "state", "notes"].map((name) => row.querySelector(`[data-column=${name}]`).textContent);
  const texts = rows.map((row) => words(row).join(" ").toLowerCase());
  let ticked = new Set();

  function filter() {
    const wanted = part("search").value.trim().toLowerCase();
    const isPerson = rows.some((row) => row.dataset.person.toLowerCase() === wanted);
    rows.forEach((row, index) => {
      const matches = isPerson ? row.dataset.person.toLowerCase() === wanted : texts[index].includes(wanted);
      row.hidden = !matches || (part("doubtful").checked && row.dataset.doubts === "0");
    });
    const rules = [wanted && `match “${wanted}”`, part("doubtful").checked && "need a look"].filter(Boolean);
    const shown = rows.filter((row) => !row.hidden).length;
    part("count").textContent = rules.length ? `Filtered: ${shown} of ${rows.length} scans, which ${rules.join(" and ")}.` : "";
  }

  function showTicked() {
    rows.forEach((row) => (row.querySelector("input").checked = ticked.has(row.dataset.person)));
    const labels = [...ticked].map((id) => id.slice("sub-".length)).sort(collator.compare);
    document.getElementById("exclude").hidden = !labels.length;
    document.getElementById("exclude-line").textContent = `--exclude ${labels.join(" ")}`;
  }

  /* The filter, the order and the ticks outlast a visit to a person's page. */
  function restore() {
    const state = recalled("cohort");
    if (!state) return;
    part("search").value = state.search;
    part("doubtful").checked = state.doubtful;
    ticked = new Set(state.ticked.filter((id) => rows.some((row) => row.dataset.person === id)));
    const sorted = headings.find((heading) => heading.textContent === state.sorted);
    for (let click = 0; sorted && click < 2 && sorted.getAttribute("aria-sort") !== state.order; click++) sorted.click();
  }

  function keep() {
    const sorted = headings.find((heading) => heading.hasAttribute("aria-sort"));
    const [search, doubtful] = [part("search").value, part("doubtful").checked];
    remember("cohort", { search, doubtful, ticked: [...ticked], sorted: sorted?.textContent, order: sorted?.getAttribute("aria-sort") });
  }

  /* A person's page cannot know who else is shown, or in what order, so it asks this one. */
  function forward() {
    const [, way, person] = /^#(before|after)-(.+)$/.exec(decodeURIComponent(location.hash)) ?? [];
    const listed = [...table.tBodies[0].rows].filter((row) => !row.hidden || row.dataset.person === person);
    const pages = new Map(listed.map((row) => [row.dataset.person, row.querySelector(".person a")?.href]).filter(([, page]) => page));
    const people = [...pages.keys()], at = people.indexOf(person);
    const neighbour = at < 0 ? undefined : people[at + (way === "after" ? 1 : -1)];
    if (neighbour) location.replace(pages.get(neighbour));
  }

  part("search").addEventListener("input", filter);
  part("doubtful").addEventListener("change", filter);
  table.tBodies[0].addEventListener("change", ({ target }) => {
    ticked[target.checked ? "add" : "delete"](target.closest("tr").dataset.person);
    showTicked();
  });
  addEventListener("pagehide", keep);
  restore();
  filter();
  showTicked();
  forward();
})();
