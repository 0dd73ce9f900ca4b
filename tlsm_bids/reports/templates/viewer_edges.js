"use strict";

/* Edges in a brain that can be turned. Returns a function that shows a map's edges. */
function edgeViewer(data, say) {
  const canvas = document.getElementById("map-brain");
  const WIDTH = 840, HEIGHT = 700, ZOOM = 3.7, CENTRE = [0, -18, 8], REACH = 40;
  const QUARTER = Math.PI / 2;
  const SIDES = { left: [QUARTER, 0], right: [-QUARTER, 0], above: [0, QUARTER], front: [Math.PI, 0] };
  let map, pointed, last, turn = 1.1, tilt = 0.35;

  /* A place in MNI mm as pixels and a distance. With no turn or tilt, it is seen from behind. */
  function project(place) {
    const [x, y, z] = CENTRE.map((centre, axis) => place[axis] - centre);
    const across = x * Math.cos(turn) - y * Math.sin(turn), away = x * Math.sin(turn) + y * Math.cos(turn);
    const up = z * Math.cos(tilt) + away * Math.sin(tilt);
    return [WIDTH / 2 + ZOOM * across, HEIGHT / 2 - ZOOM * up, away * Math.cos(tilt) - z * Math.sin(tilt)];
  }

  function draw() {
    const pen = canvas.getContext("2d"), nodes = map.nodes.map(project);
    pen.clearRect(0, 0, WIDTH, HEIGHT);
    for (const [x, y, away] of data.surface.map(project)) {
      pen.fillStyle = away < 0 ? "#9aa1aa" : "#dde1e6";
      pen.fillRect(x - 1, y - 1, 2.4, 2.4);
    }
    for (const [a, b, ...colour] of map.edges) {
      const faint = pointed !== undefined && a !== pointed && b !== pointed;
      Object.assign(pen, { strokeStyle: `rgb(${colour.join(" ")})`, lineWidth: 3.5, globalAlpha: faint ? 0.12 : 1 });
      pen.stroke(new Path2D(`M${nodes[a][0]} ${nodes[a][1]}L${nodes[b][0]} ${nodes[b][1]}`));
    }
    Object.assign(pen, { globalAlpha: 1, fillStyle: "#1f2933", font: "28px system-ui, sans-serif", textAlign: "center" });
    nodes.forEach(([x, y], node) => {
      pen.beginPath();
      pen.arc(x, y, node === pointed ? 10 : 5, 0, 2 * Math.PI);
      pen.fill();
    });
    for (const [letter, place] of [[data.sides[0], [-88, -18, 8]], [data.sides[1], [88, -18, 8]], ["A", [0, 76, 8]]]) {
      const [x, y, away] = project(place);
      if (away < 60) pen.fillText(letter, x, Math.max(y, 26));
    }
  }

  function rotate(across, down) {
    turn += across;
    tilt = Math.max(-QUARTER, Math.min(QUARTER, tilt + down));
    draw();
  }

  function point(event) {
    const box = canvas.getBoundingClientRect(), scale = WIDTH / box.width;
    const [across, down] = [scale * (event.clientX - box.left), scale * (event.clientY - box.top)];
    const gaps = map.nodes.map(project).map(([x, y]) => Math.hypot(x - across, y - down));
    const least = Math.min(...gaps), nearest = least < REACH ? gaps.indexOf(least) : undefined;
    if (nearest === pointed) return;
    pointed = nearest;
    say(pointed === undefined ? "" : map.nodes[pointed][3]);
    draw();
  }

  canvas.addEventListener("pointerdown", (event) => { last = event; point(event); });
  canvas.addEventListener("pointermove", (event) => {
    if (!(event.buttons && last)) return point(event);
    rotate((event.clientX - last.clientX) / 120, (event.clientY - last.clientY) / 120);
    last = event;
  });
  canvas.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, -0.2], ArrowDown: [0, 0.2] }[event.key];
    if (!step) return;
    event.preventDefault();
    rotate(...step);
  });
  for (const button of document.querySelectorAll("#viewer [data-side]")) {
    button.addEventListener("click", () => { [turn, tilt] = SIDES[button.dataset.side]; draw(); });
  }
  return (chosen) => { [map, pointed] = [chosen, undefined]; draw(); };
}
