"use strict";

(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const part = (name) => document.getElementById(`map-${name}`);
  const WIDTH = 840, HEIGHT = 700, ZOOM = 3.7, CENTRE = [0, -18, 8];
  const QUARTER = Math.PI / 2;
  const SIDES = { left: [QUARTER, 0], right: [-QUARTER, 0], above: [0, QUARTER], front: [Math.PI, 0] };
  const rgb = (values) => `rgb(${values.join(" ")})`;
  const signed = (value) => String(value).replace("-", "−");
  const picture = (source) => Object.assign(new Image(), { onload: drawSlice, src: source });

  const anatomy = data.anatomy && picture(data.anatomy);
  let map, overlay, pointed, turn = 1.1, tilt = 0.35;

  /* A place in MNI mm as pixels and a distance. With no turn or tilt, it is seen from behind. */
  function project(place) {
    const [x, y, z] = CENTRE.map((centre, axis) => place[axis] - centre);
    const across = x * Math.cos(turn) - y * Math.sin(turn), away = x * Math.sin(turn) + y * Math.cos(turn);
    const up = z * Math.cos(tilt) + away * Math.sin(tilt);
    return [WIDTH / 2 + ZOOM * across, HEIGHT / 2 - ZOOM * up, away * Math.cos(tilt) - z * Math.sin(tilt)];
  }

  function drawBrain() {
    const pen = part("brain").getContext("2d");
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    for (const [x, y, away] of data.surface.map(project)) {
      pen.fillStyle = away < 0 ? "#9aa1aa" : "#dde1e6";
      pen.fillRect(x - 1, y - 1, 2.4, 2.4);
    }
    const points = (map.points ?? []).map((point) => [...project(point), point.slice(3)]);
    for (const [x, y, , colour] of points.sort((a, b) => b[2] - a[2])) {
      pen.fillStyle = rgb(colour);
      pen.fillRect(x - 4, y - 4, 8, 8);
    }
    const nodes = (map.nodes ?? []).map(project);
    for (const [a, b, ...colour] of map.edges ?? []) {
      const faint = pointed !== undefined && a !== pointed && b !== pointed;
      Object.assign(pen, { strokeStyle: rgb(colour), lineWidth: 3.5, globalAlpha: faint ? 0.12 : 1 });
      pen.stroke(new Path2D(`M${nodes[a][0]} ${nodes[a][1]}L${nodes[b][0]} ${nodes[b][1]}`));
    }
    Object.assign(pen, { globalAlpha: 1, fillStyle: "#1f2933", font: "24px system-ui, sans-serif", textAlign: "center" });
    for (const [x, y] of nodes) {
      pen.beginPath();
      pen.arc(x, y, 5, 0, 2 * Math.PI);
      pen.fill();
    }
    for (const [letter, place] of [[data.sides[0], [-88, -18, 8]], [data.sides[1], [88, -18, 8]], ["A", [0, 76, 8]]]) {
      const [x, y, away] = project(place);
      if (away < 60) pen.fillText(letter, x, Math.max(y, 22));
    }
    if (pointed !== undefined) pen.fillText(map.nodes[pointed][3], WIDTH / 2, HEIGHT - 10);
  }

  function drawSlice() {
    if (!overlay) return;
    const pen = part("slice").getContext("2d"), level = Number(part("level").value);
    const [width, depth] = data.grid.shape, zoom = HEIGHT / depth, left = (WIDTH - zoom * width) / 2;
    pen.fillStyle = "#000";
    pen.fillRect(0, 0, WIDTH, HEIGHT);
    for (const image of [anatomy, overlay].filter((each) => each.complete)) {
      pen.imageSmoothingEnabled = image === anatomy;
      pen.drawImage(image, 0, level * depth, width, depth, left, 0, zoom * width, HEIGHT);
    }
    Object.assign(pen, { fillStyle: "#fff", font: "28px system-ui, sans-serif", textAlign: "center" });
    pen.fillText(data.sides[0], 50, HEIGHT / 2);
    pen.fillText(data.sides[1], WIDTH - 50, HEIGHT / 2);
    part("height").textContent = `z = ${signed(data.grid.corner[2] + data.grid.step * level)} mm`;
  }

  function choose() {
    map = data.maps[part("choice").value];
    pointed = undefined;
    overlay = map.slices && picture(map.slices);
    part("slices").hidden = !overlay;
    part("level").value = map.start ?? 0;
    part("about").textContent = map.about;
    part("low").textContent = `${map.label}: ${signed(map.limits[0])}`;
    part("high").textContent = signed(map.limits[1]);
    part("ramp").style.background = `linear-gradient(to right, ${map.ramp.map(rgb).join()})`;
    drawBrain();
    drawSlice();
  }

  function rotate(across, down) {
    turn += across;
    tilt = Math.max(-QUARTER, Math.min(QUARTER, tilt + down));
    drawBrain();
  }

  part("brain").addEventListener("pointermove", (event) => {
    if (event.buttons) return rotate(event.movementX / 120, event.movementY / 120);
    const scale = WIDTH / event.target.clientWidth;
    const gaps = (map.nodes ?? []).map(project).map(([x, y]) => Math.hypot(x - scale * event.offsetX, y - scale * event.offsetY));
    const least = Math.min(...gaps), nearest = least < 20 ? gaps.indexOf(least) : undefined;
    if (nearest === pointed) return;
    pointed = nearest;
    drawBrain();
  });
  part("brain").addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] }[event.key];
    if (!step) return;
    event.preventDefault();
    rotate(...step);
  });
  part("slice").addEventListener("wheel", (event) => {
    event.preventDefault();
    part("level").value = Number(part("level").value) - Math.sign(event.deltaY);
    drawSlice();
  }, { passive: false });
  for (const button of document.querySelectorAll("#viewer [data-side]")) {
    button.addEventListener("click", () => { [turn, tilt] = SIDES[button.dataset.side]; drawBrain(); });
  }
  part("level").addEventListener("input", drawSlice);
  part("choice").addEventListener("change", choose);
  addEventListener("pageshow", () => setTimeout(() => map === data.maps[part("choice").value] || choose()));
  choose();
})();
