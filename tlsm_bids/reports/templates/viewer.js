"use strict";

(() => {
  const data = JSON.parse(document.getElementById("map-data").textContent);
  const part = (name) => document.getElementById(`map-${name}`);
  const signed = (value) => String(value).replace("-", "−");
  const say = (text) => (part("place").textContent = text);
  const showEdges = data.surface && edgeViewer(data, say), showSlices = data.anatomy && sliceViewer(data, say);
  let map;

  function choose() {
    if (map === data.maps[part("choice").value] || !document.getElementById("viewer").open) return;
    map = data.maps[part("choice").value];
    say("");
    part("edges").hidden = !map.edges;
    part("slices").hidden = !map.voxels;
    part("jump").hidden = !map.has_findings;
    part("about").textContent = `${map.meaning} ${map.about}`;
    part("low").textContent = `${map.label}: ${signed(map.limits[0])}`;
    part("high").textContent = signed(map.limits[1]);
    part("ramp").style.background = `linear-gradient(to right, ${map.ramp.map((own) => `rgb(${own.join(" ")})`).join()})`;
    if (map.edges) showEdges(map);
    if (map.voxels) showSlices(map);
  }

  part("choice").addEventListener("change", choose);
  document.getElementById("viewer").addEventListener("toggle", choose);
  addEventListener("pageshow", () => setTimeout(choose));
  choose();
})();
