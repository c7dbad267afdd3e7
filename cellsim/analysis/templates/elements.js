// Makers of HTML and SVG elements, for the report and the lab. Every name enters the page as text.

const INK = "#1b2430";
const SOFT = "#566270";
const RULE = "#d9dee4";

// The views that other packages add: each is a function of an element and a run's data.
const panels = {};

const byId = (id) => document.getElementById(id);
const grouped = (number) => Math.round(number).toLocaleString("en-US");
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

function elementWith(name, properties, ...children) {
  return Object.assign(element(name, ...children), properties);
}

function button(text, onclick, properties = {}) {
  return elementWith("button", { type: "button", onclick, ...properties }, text);
}

function swatch(label, colour) {
  const sample = element("i");
  sample.style.background = colour;
  return elementWith("span", { className: "swatch" }, sample, label);
}

// Changes only what differs, so that the browser repaints no more than it must.
function set(node, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
  }
  return node;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function shape(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  made.append(...children);
  return set(made, attributes);
}

const caption = (x, y, text, attributes = {}) => shape("text", { x, y, ...attributes }, text);

// A figure has all its look in attributes, so that it looks the same when it is saved.
function figure(width, height, title, ...children) {
  const look = { "font-family": "system-ui, sans-serif", "font-size": 13, fill: INK };
  return shape("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title, ...look }, ...children);
}

// A legend inside a figure, in as many lines as it needs. Returns the group and its height.
function figureLegend(colours, left, top, width) {
  const group = shape("g", {});
  let x = left;
  let y = top;
  for (const [label, fill] of Object.entries(colours)) {
    const needed = 32 + 7.6 * label.length;
    if (x > left && x + needed > left + width) {
      x = left;
      y += 18;
    }
    group.append(shape("rect", { x, y, width: 12, height: 12, fill, stroke: "#00000022" }), caption(x + 17, y + 11, label));
    x += needed;
  }
  return { group, height: y - top + 18 };
}

function saveFigure(drawing, name) {
  const copy = drawing.cloneNode(true);
  const { width, height } = drawing.viewBox.baseVal;
  set(copy, { width, height }).prepend(shape("rect", { width, height, fill: "#fff" }));
  const file = new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" });
  const link = elementWith("a", { href: URL.createObjectURL(file), download: `${name}.svg` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// The multiples of a round number from `from` to `to`, at least `least` apart.
function ticks(from, to, least) {
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
  const found = [];
  for (let count = Math.ceil(from / step); count * step <= to; count++) found.push(+(count * step).toPrecision(15));
  return found;
}

// Cycles as time, at a clock in GHz.
function timeOf(cycles, clock) {
  const time = cycles / clock;
  const [size, unit] = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]].find(([size]) => time >= size) ?? [1, "ns"];
  return `${+(time / size).toPrecision(3)} ${unit}`;
}
