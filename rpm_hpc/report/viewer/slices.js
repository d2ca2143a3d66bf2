// Slices that the reader moves through, with a colour bar and a histogram of each phase.

const PHASES = "phases";
const SLICE_PIXELS = 900;
const voidColour = rgb(data.voidColour);

// What is drawn: a channel, or null for the phases, and its blocks of voxels with their levels of colour.
let drawn = { channel: null, blocks: [] };

const valueOf = (channel, level) => channel.low + ((channel.high - channel.low) * level) / (BLANK - 1);

// Enough digits to tell apart values that are a hundredth of the colour bar from each other.
function digitsOf(channel) {
  const size = Math.max(Math.abs(channel.low), Math.abs(channel.high));
  return 3 + Math.max(Math.floor(Math.log10(size / (channel.high - channel.low))), 0);
}

class Slice {
  constructor([across, up], number) {
    Object.assign(this, { across, up, number, normal: 3 - across - up });
    this.wanted = Math.floor(data.shape[this.normal] / 2);
    const aspect = Math.min(Math.max(edges[up] / edges[across], 0.1), 10);
    const [width, height] = [Math.min(1, 1 / aspect), Math.min(1, aspect)].map((n) => Math.round(n * SLICE_PIXELS));
    this.canvas = element("canvas", { width, height, role: "img" });
    const share = data.planes.length > 1 ? edges[across] / Math.max(...edges) : 1;
    this.canvas.style.width = `min(${100 * Math.max(share, width / SLICE_PIXELS / 2)}%, ${34 / aspect}rem)`;
    this.slider = element("input", { type: "range", min: 0, hidden: data.shape[this.normal] === 1 });
    this.slider.setAttribute("aria-label", `Slice along ${AXES[this.normal]}`);
    this.caption = element("figcaption");
    this.slider.oninput = () => {
      this.wanted = this.block.picks[this.normal][this.slider.value];
      this.draw();
    };
    this.canvas.onpointermove = (event) => { byId("readout").textContent = this.wordsAt(event); };
    this.canvas.onpointerleave = () => { byId("readout").textContent = ""; };
    byId("slices").append(element("figure", {}, this.canvas, this.slider, this.caption));
  }

  get block() {
    return drawn.blocks[Math.min(this.number, drawn.blocks.length - 1)];
  }

  // The place in the block of a pixel, counted from the lower left.
  at(i, j) {
    const { strides } = this.block;
    return i * strides[this.across] + j * strides[this.up] + this.layer * strides[this.normal];
  }

  draw() {
    const { block, canvas, across, up, normal } = this;
    const distances = block.picks[normal].map((index) => Math.abs(index - this.wanted));
    this.layer = distances.indexOf(Math.min(...distances));
    Object.assign(this.slider, { max: distances.length - 1, value: this.layer });
    const [width, height] = [block.size[across], block.size[up]];
    const colours = drawn.channel && [...data.colourMaps[drawn.channel.colourMap], voidColour];
    const image = new ImageData(width, height);
    image.data.fill(255);
    for (let j = 0; j < height; j++)
      for (let i = 0; i < width; i++) {
        const at = this.at(i, j);
        image.data.set(colours ? colours[block.levels[at]] : phaseColour(block, at), 4 * ((height - 1 - j) * width + i));
      }
    const picture = element("canvas", { width, height });
    picture.getContext("2d").putImageData(image, 0, 0);
    const context = canvas.getContext("2d");
    context.imageSmoothingEnabled = false;
    context.drawImage(picture, 0, 0, canvas.width, canvas.height);
    if (byId("outlines").checked) this.outline(context, width, height);
    const place = this.slider.hidden ? "" : `${AXES[normal]} index ${block.picks[normal][this.layer]}; `;
    const extent = `${written(edges[across], 4)} × ${written(edges[up], 4)} ${data.lengthUnit}`.trim();
    this.caption.textContent = `${place}${AXES[across]} → ${AXES[up]} ↑; ${extent}`;
  }

  outline(context, width, height) {
    const { kinds, shades } = this.block;
    const differ = (a, b) => kinds[a] !== kinds[b] || shades[a] !== shades[b];
    const [dx, dy] = [this.canvas.width / width, this.canvas.height / height];
    const line = Math.min(2, Math.max(Math.min(dx, dy) / 3, 0.8));
    context.fillStyle = "#1c2430";
    for (let j = 0; j < height; j++)
      for (let i = 0; i < width; i++) {
        const [at, left, top] = [this.at(i, j), i * dx - line / 2, (height - 1 - j) * dy - line / 2];
        if (i && differ(at, this.at(i - 1, j))) context.fillRect(left, top, line, dy + line);
        if (j && differ(at, this.at(i, j - 1))) context.fillRect(left, top + dy, dx + line, line);
      }
  }

  wordsAt(event) {
    const { block, across, up, normal } = this;
    const box = this.canvas.getBoundingClientRect();
    const pixel = (share, axis) => Math.min(Math.max(Math.floor(share * block.size[axis]), 0), block.size[axis] - 1);
    const i = pixel((event.clientX - box.left) / box.width, across);
    const j = pixel((box.bottom - event.clientY) / box.height, up);
    const layers = { [across]: i, [up]: j, [normal]: this.layer };
    const voxel = [0, 1, 2].map((axis) => block.picks[axis][layers[axis]]).slice(0, data.shape[2] > 1 ? 3 : 2);
    const words = `Voxel [${voxel.join(", ")}], ${data.kinds[block.kinds[this.at(i, j)]].name}`;
    const level = drawn.channel ? block.levels[this.at(i, j)] : BLANK;
    if (level === BLANK) return words;
    const relation = { 0: "≤", [BLANK - 1]: "≥" }[level] || "≈";
    return `${words}: ${drawn.channel.label} ${relation} ${written(valueOf(drawn.channel, level), digitsOf(drawn.channel))}`;
  }
}

function drawScale({ channel, blocks }) {
  const stops = data.colourMaps[channel.colourMap].filter((_, level) => level % 2 === 0);
  byId("bar").style.background = `linear-gradient(to right, ${stops.map((colour) => `rgb(${colour})`)})`;
  byId("label").textContent = channel.label;
  const span = channel.high - channel.low;
  const power = 10 ** Math.floor(Math.log10(span / 8));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= span / 8);
  const ticks = [];
  for (let count = Math.ceil(channel.low / step); count * step <= channel.high; count++) {
    ticks.push(element("span", { textContent: written(count * step, digitsOf(channel)) }));
    ticks.at(-1).style.left = `${(100 * (count * step - channel.low)) / span}%`;
  }
  byId("ticks").replaceChildren(...ticks);

  const perBin = 5;
  const counts = data.kinds.map(() => new Float64Array(BLANK / perBin));
  for (const { levels, kinds } of blocks)
    for (let at = 0; at < levels.length; at++)
      if (levels[at] !== BLANK) counts[kinds[at]][Math.floor(levels[at] / perBin)]++;
  const canvas = Object.assign(byId("histogram"), { width: 1200, height: 128 });
  const context = canvas.getContext("2d");
  counts.forEach((bins, kind) => {
    const most = Math.max(...bins);
    if (!most) return;
    context.beginPath();
    context.moveTo(0, canvas.height);
    bins.forEach((count, bin) => {
      const top = canvas.height - ((canvas.height - 4) * count) / most;
      for (const side of [bin, bin + 1]) context.lineTo((side * canvas.width) / bins.length, top);
    });
    context.lineTo(canvas.width, canvas.height);
    const { colour } = data.kinds[kind];
    Object.assign(context, { strokeStyle: colour, fillStyle: colour + "30", lineWidth: 2.5 });
    context.fill();
    context.stroke();
  });
}

function offer(select, names, chosen) {
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  select.parentElement.hidden = names.length < 2;
}

// Fills the menus, and gives the channel that they name. Until the reader picks one, a load shows its lead.
function chosenChannel(wish) {
  const channels = data.loads[byId("load").selectedIndex]?.channels ?? [];
  const lead = channels.find((channel) => channel.lead);
  const field = wish.field ?? lead?.field ?? PHASES;
  const parts = channels.filter((channel) => channel.field === field);
  const named = (component) => parts.find((channel) => channel.component === component);
  const channel = named(wish.component) ?? named(lead?.component) ?? parts[0] ?? null;
  offer(byId("field"), [...new Set(channels.map((channel) => channel.field)), PHASES], field);
  offer(byId("component"), parts.map((part) => part.component), channel?.component);
  return channel;
}

function sayIfThinned(blocks) {
  const whole = blocks.length === 1 && blocks[0].size.every((count, axis) => count === data.shape[axis]);
  const words = "To keep this page small, it has only some of this field's voxels; the result file has them all.";
  if (byId("thinned")) byId("thinned").textContent = whole ? "" : words;
}

// Resolves once the latest choice is drawn.
let slicesDrawn = Promise.resolve();

function startSlices() {
  const slices = data.planes.map((plane, number) => new Slice(plane, number));
  const wish = {};

  async function draw() {
    const channel = chosenChannel(wish);
    const blocks = await Promise.all(data.layouts[channel && !channel.lead ? 1 : 0].map(unpackBlock));
    for (const [number, text] of (channel?.blocks ?? []).entries()) blocks[number].levels = await unpack(text);
    drawn = { channel, blocks };
    for (const slice of slices) slice.draw();
    byId("scale").hidden = !channel;
    if (channel) drawScale(drawn);
    sayIfThinned(blocks);
    byId("viewer").hidden = false;
  }

  const redraw = () => (slicesDrawn = slicesDrawn.then(draw));
  offer(byId("load"), data.loads.map((load) => load.title));
  byId("load").parentElement.hidden = !data.loads.length;
  byId("load").onchange = byId("outlines").onchange = redraw;
  for (const key of ["field", "component"])
    byId(key).onchange = () => {
      wish[key] = byId(key).value;
      redraw();
    };
  const present = data.kinds.filter((kind) => kind.fraction || kind.void);
  byId("legend").append(...present.map((kind) => element("span", {}, swatch(kind), kind.name)));
  return redraw();
}
