"use strict";

/* Three slices through a map, with a pixel for every millimetre. Returns a function that shows a map. */
function sliceViewer(data, say) {
  const ZOOM = 3, FAINT = 0.35;
  /* For each plane: the MNI axes that run across, up and through it. */
  const PLANES = { axial: [0, 1, 2], coronal: [0, 2, 1], sagittal: [1, 2, 0] };
  const low = data.anatomy.corner, size = data.anatomy.shape.map((count) => count * data.anatomy.step);
  const canvases = Object.fromEntries(Object.keys(PLANES).map((name) => [name, document.getElementById(`map-${name}`)]));
  const menu = document.getElementById("map-peak");
  const signed = (value) => String(value).replace("-", "−");
  let map, at, shadeAt, anatomyAt, regionAt;

  /* Unpacks an image once, into a function from a place in mm to its value. */
  function opened(image) {
    if (!image) return () => 0;
    image.opened ??= (async () => {
      const packed = new Blob([Uint8Array.from(atob(image.data), (letter) => letter.charCodeAt(0))]);
      const bytes = await new Response(packed.stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
      const values = new (image.bytes === 1 ? Uint8Array : Uint16Array)(bytes);
      const { corner, step, shape } = image;
      return (place) => {
        let index = 0;
        for (let axis = 0; axis < 3; axis++) {
          const along = Math.round((place[axis] - corner[axis]) / step);
          if (along < 0 || along >= shape[axis]) return 0;
          index = index * shape[axis] + along;
        }
        return values[index];
      };
    })();
    return image.opened;
  }

  /* A voxel's number counts the shades twice: first as they are faint, and then as they are solid. */
  function lookUp(place) {
    const number = shadeAt(place);
    if (!number) return undefined;
    const [value, colour, name] = map.shades[(number - 1) >> 1];
    return { value, colour, name, isSolid: number % 2 === 0 };
  }

  const nameOf = (place) => lookUp(place)?.name || data.regions.names[regionAt(place) - 1];

  function describe(place) {
    const found = lookUp(place), where = `(${place.map(signed).join(", ")})`;
    const verdict = found && map.is_tested ? (found.isSolid ? ", significant" : ", not significant") : "";
    const value = found ? `${map.label} ${map.is_rounded ? "≈" : "="} ${signed(found.value)}${verdict}` : "not in the map";
    say(`${nameOf(place) ?? "Outside the atlas"} ${where}: ${value}`);
  }

  function draw() {
    for (const [name, [across, up]] of Object.entries(PLANES)) {
      const [width, height] = [size[across], size[up]], place = [...at];
      const picture = new ImageData(width, height), numbers = new Uint16Array(width * height);
      for (let pixel = 0; pixel < numbers.length; pixel++) {
        place[across] = low[across] + (pixel % width);
        place[up] = low[up] + height - 1 - Math.floor(pixel / width);
        const gray = 0.85 * anatomyAt(place), found = lookUp(place), number = (numbers[pixel] = shadeAt(place));
        const share = found ? (found.isSolid ? 1 : FAINT) : 0;
        // Neighbouring regions of one colour would merge without a dark border.
        const isBorder = found?.name && (number !== numbers[pixel - 1] || number !== numbers[pixel - width]);
        for (let channel = 0; channel < 3; channel++) {
          const mixed = (1 - share) * gray + share * (found?.colour[channel] ?? 0);
          picture.data[4 * pixel + channel] = isBorder ? 0.55 * mixed : mixed;
        }
        picture.data[4 * pixel + 3] = 255;
      }
      const small = Object.assign(document.createElement("canvas"), { width, height });
      small.getContext("2d").putImageData(picture, 0, 0);
      const pen = Object.assign(canvases[name], { width: ZOOM * width, height: ZOOM * height }).getContext("2d");
      pen.imageSmoothingEnabled = false;
      pen.drawImage(small, 0, 0, ZOOM * width, ZOOM * height);
      const [x, y] = [ZOOM * (at[across] - low[across] + 0.5), ZOOM * (low[up] + height - at[up] - 0.5)];
      Object.assign(pen, { strokeStyle: "#00e0a4", fillStyle: "#fff", lineWidth: 2, font: "22px system-ui, sans-serif" });
      pen.stroke(new Path2D(`M${x - 34} ${y}h22m24 0h22M${x} ${y - 34}v22m0 24v22`));
      const [first, last] = across === 0 ? data.sides : ["P", "A"];
      pen.fillText(first, 8, 26);
      pen.textAlign = "right";
      pen.fillText(last, ZOOM * width - 8, 26);
    }
    describe(at);
  }

  function moveTo(place) {
    at = place.slice(0, 3).map((value, axis) => Math.max(low[axis], Math.min(value, low[axis] + size[axis] - 1)));
    draw();
  }

  for (const [name, [across, up, through]] of Object.entries(PLANES)) {
    const canvas = canvases[name];
    const under = (event) => {
      const box = canvas.getBoundingClientRect(), place = [...at];
      place[across] = low[across] + Math.floor(((event.clientX - box.left) / box.width) * size[across]);
      place[up] = low[up] + size[up] - 1 - Math.floor(((event.clientY - box.top) / box.height) * size[up]);
      return place;
    };
    canvas.addEventListener("click", (event) => at && moveTo(under(event)));
    canvas.addEventListener("pointermove", (event) => at && describe(under(event)));
    canvas.addEventListener("pointerleave", () => at && describe(at));
    canvas.addEventListener("keydown", (event) => {
      const steps = { ArrowLeft: [across, -1], ArrowRight: [across, 1], ArrowUp: [up, 1], ArrowDown: [up, -1], PageUp: [through, 1], PageDown: [through, -1] };
      if (!(at && steps[event.key])) return;
      event.preventDefault();
      const [axis, step] = steps[event.key];
      moveTo(at.map((value, own) => value + (own === axis ? step : 0)));
    });
  }
  menu.addEventListener("change", () => moveTo(map.peaks[menu.value]));

  let wanted;
  return async (chosen) => {
    wanted = chosen;
    const images = await Promise.all([chosen.voxels, data.anatomy, data.regions.voxels].map(opened));
    if (wanted !== chosen) return;
    [map, [shadeAt, anatomyAt, regionAt]] = [chosen, images];
    menu.replaceChildren(...map.peaks.map(([x, y, z, count], index) => {
      const voxels = map.is_rounded ? `, ${count.toLocaleString("en")} voxel${count > 1 ? "s" : ""}` : "";
      return new Option(`${index + 1}. ${nameOf([x, y, z]) ?? "Outside the atlas"}${voxels}`, index);
    }));
    moveTo(map.peaks[0]);
  };
}
