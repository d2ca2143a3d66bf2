// The phases in 3D. A ray is followed through the voxels for each pixel, which needs no graphics card.

const SOLID_PIXELS = 640;
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

// Parallel projection, with z up. The box is centred on the origin, and its diagonal is 1.
function camera(turn, tilt) {
  const [c, s, ct, st] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
  const sides = edges.map((edge) => Math.max(edge / Math.hypot(...edges), 0.02));
  return { right: [-s, c, 0], up: [-st * c, -st * s, ct], ahead: [-ct * c, -ct * s, -st], sides };
}

// The direction out of the solid at a voxel, from its empty neighbours. It smooths the voxels' staircase.
function outward(block, shown, [x, y, z], voxel) {
  const normal = [0, 0, 0];
  const within = (index, axis) => Math.min(Math.max(index, 0), block.size[axis] - 1) * block.strides[axis];
  for (let k = -2; k <= 2; k++)
    for (let j = -2; j <= 2; j++)
      for (let i = -2; i <= 2; i++) {
        if (shown[block.kinds[within(x + i, 0) + within(y + j, 1) + within(z + k, 2)]]) continue;
        const weight = 1 / (1 + i * i + j * j + k * k);
        normal[0] += (i * weight) / voxel[0];
        normal[1] += (j * weight) / voxel[1];
        normal[2] += (k * weight) / voxel[2];
      }
  const length = Math.hypot(...normal);
  return length > 1e-6 ? normal.map((part) => part / length) : null;
}

function castRays(block, shown, view, pixels) {
  const { size, strides, kinds } = block;
  const image = new ImageData(pixels, pixels);
  const voxel = view.sides.map((side, axis) => side / size[axis]);
  const light = view.ahead.map((part, axis) => -0.72 * part + 0.6 * view.up[axis] - 0.35 * view.right[axis]);
  const heading = view.ahead.map((part, axis) => (part || 1e-12) / voxel[axis]); // voxels per unit of depth
  const step = heading.map(Math.sign);
  const across = heading.map((part) => 1 / Math.abs(part));
  const normals = new Map();
  const [start, cell, next] = [[0, 0, 0], [0, 0, 0], [0, 0, 0]];
  for (let pixel = 0; pixel < pixels * pixels; pixel++) {
    const u = ((pixel % pixels) + 0.5) / pixels - 0.5;
    const v = 0.5 - (Math.floor(pixel / pixels) + 0.5) / pixels;
    let [enter, leave, face] = [-Infinity, Infinity, 0];
    for (let axis = 0; axis < 3; axis++) {
      start[axis] = (u * view.right[axis] + v * view.up[axis]) / voxel[axis] + size[axis] / 2;
      const near = ((step[axis] > 0 ? 0 : size[axis]) - start[axis]) / heading[axis];
      if (near > enter) [enter, face] = [near, axis];
      leave = Math.min(leave, near + size[axis] * across[axis]);
    }
    if (enter >= leave) continue;
    let [at, depth] = [0, enter];
    for (let axis = 0; axis < 3; axis++) {
      cell[axis] = Math.min(Math.max(Math.floor(start[axis] + enter * heading[axis]), 0), size[axis] - 1);
      next[axis] = (cell[axis] + (step[axis] > 0) - start[axis]) / heading[axis];
      at += cell[axis] * strides[axis];
    }
    let inside = true;
    while (inside && !shown[kinds[at]]) {
      face = next[0] < next[1] ? (next[0] < next[2] ? 0 : 2) : next[1] < next[2] ? 1 : 2;
      depth = next[face];
      next[face] += across[face];
      cell[face] += step[face];
      at += step[face] * strides[face];
      inside = cell[face] >= 0 && cell[face] < size[face];
    }
    if (!inside) continue;
    let lit = -step[face] * light[face];
    const isCut = depth === enter; // by a face of the box
    if (!isCut) {
      if (!normals.has(at)) normals.set(at, outward(block, shown, cell, voxel));
      if (normals.get(at)) lit = 0.85 * dot(normals.get(at), light) + 0.15 * lit;
    }
    const brightness = ((isCut ? 0.75 : 0.5) + 0.55 * Math.max(lit, 0)) * (1 - 0.55 * (depth - enter));
    const colour = phaseColour(block, at);
    for (let part = 0; part < 3; part++) image.data[4 * pixel + part] = colour[part] * brightness;
    image.data[4 * pixel + 3] = 255;
  }
  return image;
}

// The box's edges that are in front of it, with the axes' names; or those behind it.
function drawBox(context, view, front) {
  const place = (corner) => {
    const point = corner.map((side, axis) => (side - 0.5) * view.sides[axis]);
    return [SOLID_PIXELS * (0.5 + dot(point, view.right)), SOLID_PIXELS * (0.5 - dot(point, view.up))];
  };
  Object.assign(context, { strokeStyle: "#566173", fillStyle: "#1c2430", lineWidth: 1.2, textAlign: "center" });
  Object.assign(context, { font: "22px system-ui, sans-serif", textBaseline: "middle" });
  for (let axis = 0; axis < 3; axis++) {
    const others = [(axis + 1) % 3, (axis + 2) % 3];
    const lines = [[0, 0], [0, 1], [1, 0], [1, 1]].map((sides) => {
      const at = (along) => place([0, 1, 2].map((n) => (n === axis ? along : sides[others.indexOf(n)])));
      return { at, faces: others.filter((n, i) => (sides[i] - 0.5) * view.ahead[n] < 0).length };
    });
    context.beginPath();
    for (const line of lines.filter((line) => line.faces > 0 === front)) {
      context.moveTo(...line.at(0));
      context.lineTo(...line.at(1));
    }
    context.stroke();
    // The name stands outside the lowest or leftmost edge of the silhouette, toward the axis's end.
    const outer = lines.filter((line) => line.faces === 1).map((line) => line.at(0.8));
    if (!front || !outer.length) continue;
    const [x, y] = outer.sort((a, b) => (axis === 2 ? a[0] - b[0] : b[1] - a[1]))[0];
    context.fillText("+" + AXES[axis], x - (axis === 2 ? 22 : 0), y + (axis === 2 ? 0 : 26));
  }
}

// Voids are left out. Where there are none, so is the matrix, since it would hide all else.
function shownAtFirst(block) {
  const present = new Set(block.kinds);
  const shown = data.kinds.map((kind) => !kind.void);
  if (present.size > 1 && [...present].every((kind) => shown[kind])) {
    const fractions = data.kinds.map((kind) => kind.fraction);
    const matrix = fractions.indexOf(Math.max(...fractions));
    if (!block.shades[block.kinds.indexOf(matrix)]) shown[matrix] = false;
  }
  return shown;
}

async function startSolid() {
  if (!data.solid) return;
  const figure = byId("solid");
  const canvas = Object.assign(figure.querySelector("canvas"), { width: SOLID_PIXELS, height: SOLID_PIXELS });
  const block = await unpackBlock(data.solid);
  const shown = shownAtFirst(block);
  let [turn, tilt] = [-1.0, 0.45];

  function draw(pixels = SOLID_PIXELS) {
    const view = camera(turn, tilt);
    const context = canvas.getContext("2d");
    const picture = element("canvas", { width: pixels, height: pixels });
    picture.getContext("2d").putImageData(castRays(block, shown, view, pixels), 0, 0);
    context.clearRect(0, 0, SOLID_PIXELS, SOLID_PIXELS);
    drawBox(context, view, false);
    context.drawImage(picture, 0, 0, SOLID_PIXELS, SOLID_PIXELS);
    drawBox(context, view, true);
  }

  function move(right, down, pixels) {
    turn -= right / 100;
    tilt = Math.min(Math.max(tilt + down / 100, -1.55), 1.55);
    draw(pixels);
  }

  let last = null;
  canvas.onpointerdown = (event) => { last = event; };
  addEventListener("pointermove", (event) => {
    if (!last) return;
    move(event.clientX - last.clientX, event.clientY - last.clientY, SOLID_PIXELS / 4);
    last = event;
  });
  for (const ending of ["pointerup", "pointercancel"])
    addEventListener(ending, () => {
      if (last) draw();
      last = null;
    });
  canvas.onkeydown = (event) => {
    const by = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] }[event.key];
    if (by) move(...by);
    return !by;
  };
  data.kinds.forEach((kind, index) => {
    if (!block.kinds.includes(index)) return;
    const box = element("input", { type: "checkbox", checked: shown[index] });
    box.onchange = () => {
      shown[index] = box.checked;
      draw();
    };
    figure.querySelector(".legend").append(element("label", {}, box, swatch(kind), kind.name));
  });
  figure.hidden = false;
  draw();
}
