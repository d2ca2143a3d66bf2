// The data that viewer_data.py packed, and what the slices and the 3D view share.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const AXES = "xyz";
const BLANK = 255;
const edges = data.shape.map((length, axis) => length * data.spacing[axis]);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const unpackedBytes = new Map();

// Base64 of zlib's compression of each byte's difference from the one before.
async function unpack(text) {
  if (!unpackedBytes.has(text)) {
    const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    for (let i = 1; i < bytes.length; i++) bytes[i] += bytes[i - 1];
    unpackedBytes.set(text, bytes);
  }
  return unpackedBytes.get(text);
}

// Some of the voxels, x fastest: their indices along each axis, and each one's kind of phase and shade of grain.
async function unpackBlock(block) {
  const size = block.picks.map((picks) => picks.length);
  const [kinds, shades] = await Promise.all([unpack(block.kinds), unpack(block.shades)]);
  return { picks: block.picks, size, strides: [1, size[0], size[0] * size[1]], kinds, shades };
}

const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const kindColours = data.kinds.map((kind) => rgb(kind.colour));
// Steps of the golden angle keep grains with near numbers far apart in hue.
const shadeColours = Array.from({ length: 256 }, (_, shade) =>
  [0, 2.1, 4.2].map((turn) => 150 + 25 * (shade % 3) - 20 + 65 * Math.cos(2.39996 * shade + turn)),
);
const phaseColour = (block, at) => (block.shades[at] ? shadeColours[block.shades[at]] : kindColours[block.kinds[at]]);

function swatch(kind) {
  const square = element("i");
  square.style.background = kind.colour;
  return square;
}

function written(value, digits = 3) {
  const size = Math.abs(value);
  const short = Number(value.toPrecision(digits));
  return size && (size < 1e-3 || size >= 1e6) ? short.toExponential().replace("e+", "e") : String(short);
}
