"use strict";

(() => {
  const data = JSON.parse(document.getElementById("cycle-data").textContent);
  const part = (name) => document.getElementById(`cycle-${name}`);
  const PAGE = 10, SIZE = 840, MARGIN = 90, REACH = 30;
  const SHAPES = ["●", "▲", "■"];

  const cycles = data.cycles.map(([scan, birth, death, kind, ring]) => ({ scan, birth, death, kind, ring }));
  const side = cycles.reduce((most, cycle) => Math.max(most, cycle.death), 0) * 1.04;
  const across = (value) => MARGIN + (value / side) * (SIZE - MARGIN - 10);
  const up = (value) => SIZE - across(value);
  const group = (cycle) => view.groups[cycle.scan];
  const colour = (index) => data.colours[index % data.colours.length];
  const columns = [
    (cycle) => data.scans[cycle.scan],
    (cycle) => view.levels[group(cycle)],
    (cycle) => cycle.birth,
    (cycle) => cycle.death,
    (cycle) => cycle.death - cycle.birth,
    (cycle) => cycle.ring.length,
    (cycle) => cycle.kind,
  ];

  const MENUS = ["view", "group", "class", "search"];
  const choices = () => JSON.stringify(MENUS.map((name) => part(name).value));
  /* "Insula L" finds Insula_L. */
  const plain = (name) => name.toLowerCase().replace(/[\s_.-]+/g, " ").trim();
  const neverFills = (cycle) => data.limit && cycle.death >= data.limit;
  let view, chosen, shown, selected, backdrop;
  let page = 0, order = { column: 4, sign: -1 };

  function choose() {
    if (view !== data.views[part("view").value]) {
      const level = view?.levels[part("group").value];
      view = data.views[part("view").value];
      part("group").replaceChildren(...["any", ...view.levels].map((name, index) => new Option(name, index - 1)));
      part("group").value = view.levels.indexOf(level);
    }
    chosen = choices();
    const wanted = plain(part("search").value);
    const only = Number(part("group").value), kind = part("class").value;
    // A whole name means that region or person alone: STG_L is not PSTG_L, nor sub-1 sub-10.
    const names = [data.regions, data.scans].map((own) => own.map(plain));
    const isWhole = (name) => name === wanted || name.startsWith(`${wanted} ses `);
    const has = names.flat().some(isWhole) ? isWhole : (name) => name.includes(wanted);
    const [regions, scans] = names.map((own) => own.map(has));
    shown = (view.cycles ? view.cycles.map((index) => cycles[index]) : cycles).filter(
      (cycle) => (only < 0 ? group(cycle) >= 0 : group(cycle) === only) && (kind === "any" || cycle.kind === kind) &&
        (scans[cycle.scan] || cycle.ring.some((node) => regions[node])));
    part("key").replaceChildren(...view.levels.map((level, index) => {
      const key = Object.assign(document.createElement("span"), { className: "key" });
      key.textContent = `${SHAPES[index % 3]} ${level}`;
      key.style.color = colour(index);
      return key;
    }));
    sort();
    drawDiagram(); // after sorting, so that no group is drawn wholly on top
    select(shown[0]);
  }

  function sort() {
    const value = order.column === 1 ? group : columns[order.column]; // low, middle, high
    shown.sort((a, b) => order.sign * compareCells(value(a), value(b)));
    page = 0;
  }

  function drawDiagram() {
    const pen = part("diagram").getContext("2d");
    pen.clearRect(0, 0, SIZE, SIZE);
    Object.assign(pen, { strokeStyle: "#5b6470", fillStyle: "#1f2933", lineWidth: 1.5, globalAlpha: 1,
      font: "24px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    pen.stroke(new Path2D(`M${MARGIN} ${up(side)}V${up(0)}H${across(side)}M${MARGIN} ${up(0)}L${across(side)} ${up(side)}`));
    const power = 10 ** Math.floor(Math.log10(side / 6));
    const step = power * [1, 2, 5, 10].find((factor) => side / (power * factor) <= 6);
    for (let tick = 0; tick < side; tick += step) {
      const text = String(Number(tick.toPrecision(6)));
      pen.fillText(text, across(tick), up(0) + 26);
      pen.fillText(text, MARGIN - 30, up(tick));
    }
    pen.fillText("Birth", across(side / 2), SIZE - 20);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText("Death", -up(side / 2), 16);
    pen.restore();
    const radius = Math.max(2, Math.min(8, 250 / Math.sqrt(shown.length + 1)));
    pen.globalAlpha = shown.length > 500 ? 0.45 : 0.85;
    for (const cycle of shown) {
      const x = across(cycle.birth), y = up(cycle.death), shape = group(cycle) % 3;
      pen.fillStyle = colour(group(cycle));
      pen.beginPath();
      if (shape === 0) pen.arc(x, y, radius, 0, 2 * Math.PI);
      else if (shape === 2) pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
      else [[0, -1.3], [1.2, 0.9], [-1.2, 0.9]].forEach(([dx, dy]) => pen.lineTo(x + dx * radius, y + dy * radius));
      pen.fill();
    }
    backdrop = pen.getImageData(0, 0, SIZE, SIZE);
  }

  function select(cycle) {
    selected = cycle;
    const pen = part("diagram").getContext("2d");
    pen.putImageData(backdrop, 0, 0);
    part("ring").replaceChildren();
    part("about").textContent = cycle ? describe(cycle) : "No cycle matches.";
    part("regions").textContent = cycle ? cycle.ring.map((node) => data.regions[node]).join(" → ") : "";
    if (cycle) {
      Object.assign(pen, { globalAlpha: 1, strokeStyle: "#000", lineWidth: 4 });
      pen.beginPath();
      pen.arc(across(cycle.birth), up(cycle.death), 15, 0, 2 * Math.PI);
      pen.stroke();
      drawRing(cycle);
      page = Math.floor(shown.indexOf(cycle) / PAGE);
    }
    drawTable();
  }

  function describe(cycle) {
    return `${data.scans[cycle.scan]} (${view.levels[group(cycle)]}): ` +
      (cycle.ring.length ? `a ring of ${cycle.ring.length} regions` : "a loop with no single ring") +
      `${cycle.kind ? `, class ${cycle.kind}` : ""}, born at ${cycle.birth.toFixed(3)} and ` +
      (neverFills(cycle) ? "never filled." : `filled at ${cycle.death.toFixed(3)}.`);
  }

  function shape(parent, name, attributes, text = "") {
    const element = document.createElementNS(part("brain").namespaceURI, name);
    Object.entries(attributes).forEach(([key, value]) => element.setAttribute(key, value));
    element.textContent = text;
    return parent.appendChild(element);
  }

  function drawBrain() {
    const brain = part("brain");
    brain.setAttribute("viewBox", data.box.join(" "));
    shape(brain, "path", { d: data.outline, fill: "none", stroke: "#c4c8ce", "stroke-width": 0.6 });
    for (const [cx, cy] of data.positions.flat()) shape(brain, "circle", { cx, cy, r: 0.9, fill: "#aeb4bc" });
    for (const [x, y, text] of data.labels) shape(brain, "text", { x, y, "font-size": 10, fill: "#5b6470", "text-anchor": "middle" }, text);
    shape(brain, "g", { id: "cycle-ring" });
  }

  /* On a circle, sides bow toward the centre, so that one between neighbours leaves the rim. */
  function bowed(corners) {
    return corners.flatMap((a, at) => {
      const b = corners[(at + 1) % corners.length];
      return Array.from({ length: 12 }, (_, step) => step / 12).map((t) =>
        [0, 1].map((axis) => (1 - t) ** 2 * a[axis] + 0.6 * t * (1 - t) * (a[axis] + b[axis]) + t ** 2 * b[axis]));
    });
  }

  function drawRing(cycle) {
    const stroke = colour(group(cycle));
    for (const positions of data.positions) {
      const points = cycle.ring.map((node) => positions[node]);
      shape(part("ring"), "polygon", { points: (data.outline ? points : bowed(points)).join(" "), fill: "none", stroke, "stroke-width": 1.8, "stroke-linejoin": "round" });
      points.forEach(([cx, cy], at) => {
        const dot = shape(part("ring"), "circle", { cx, cy, r: 3, fill: stroke, stroke: "#fff", "stroke-width": 0.6 });
        shape(dot, "title", {}, data.regions[cycle.ring[at]]);
      });
    }
  }

  function drawTable() {
    const body = part("table").tBodies[0], start = page * PAGE;
    const hadFocus = body.contains(document.activeElement);
    body.replaceChildren();
    for (const cycle of shown.slice(start, start + PAGE)) {
      const row = Object.assign(body.insertRow(), { tabIndex: 0 });
      row.setAttribute("aria-selected", cycle === selected);
      row.addEventListener("click", () => select(cycle));
      row.addEventListener("keydown", (event) => event.key === "Enter" && select(cycle));
      columns.forEach((column, index) => {
        const value = column(cycle), cell = row.insertCell();
        cell.textContent = index >= 2 && index <= 4 ? value.toFixed(3) : value;
        if (neverFills(cycle) && (index === 3 || index === 4)) cell.textContent = index === 3 ? "never" : "∞";
        cell.className = typeof value === "number" ? "number" : "";
      });
      if (hadFocus && cycle === selected) row.focus();
    }
    part("count").textContent = `${Math.min(start + 1, shown.length)}–${Math.min(start + PAGE, shown.length)} of ${shown.length.toLocaleString("en")} cycles`;
    // A disabled button would lose the keyboard's focus.
    part("back").setAttribute("aria-disabled", page === 0);
    part("next").setAttribute("aria-disabled", start + PAGE >= shown.length);
  }

  part("diagram").addEventListener("click", (event) => {
    const box = event.target.getBoundingClientRect();
    const x = ((event.clientX - box.left) * SIZE) / box.width, y = ((event.clientY - box.top) * SIZE) / box.height;
    const gap = (cycle) => Math.hypot(across(cycle.birth) - x, up(cycle.death) - y);
    const nearest = shown.reduce((best, cycle) => (gap(cycle) < gap(best) ? cycle : best), shown[0]);
    if (nearest && gap(nearest) < REACH) select(nearest);
  });
  for (const menu of ["view", "group", "class"]) part(menu).addEventListener("change", choose);
  // After Back, a browser may put the menus as they were without telling the script.
  addEventListener("pageshow", () => setTimeout(() => chosen === choices() || choose()));
  part("search").addEventListener("input", choose);
  for (const link of document.querySelectorAll("a[data-through]")) {
    link.addEventListener("click", () => {
      part("view").value = Math.max(data.views.findIndex((own) => own.results.includes(link.dataset.result)), 0);
      part("group").value = -1;
      part("class").value = "any";
      part("search").value = link.dataset.through;
      choose();
    });
  }
  part("back").addEventListener("click", () => { page = Math.max(page - 1, 0); drawTable(); });
  part("next").addEventListener("click", () => { page += (page + 1) * PAGE < shown.length; drawTable(); });
  sortByHeadings(part("table"), (column, sign) => { order = { column, sign }; sort(); drawTable(); });
  addEventListener("pagehide", () => remember("explorer", JSON.parse(choices())));
  drawBrain();
  choose();
  (recalled("explorer") ?? []).forEach((value, at) => {
    const menu = part(MENUS[at]);
    if (!menu.options || [...menu.options].some((option) => option.value === value)) menu.value = value;
    if (chosen !== choices()) choose();
  });
})();
