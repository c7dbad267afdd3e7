// The lanes of a timeline, and their colours. A lane is a strip of events in the order of their starts.

const GUTTER = 58;
const MOST_LANES = 2; // for one unit's transfers of one kind; any more share the last
const ROOMY = { axis: 40, above: 5, below: 4, lanes: MOST_LANES, heights: { phase: 14, program: 20, get: 6, put: 6, message: 4 } };

// The sizes with which `units` units fit a height. Phases and messages are left out, and DMAs too if need be.
function compactSizes(units, height) {
  const axis = 20;
  const each = clamp(Math.floor((height - axis) / units), 11, 48);
  const transfer = clamp(Math.floor(each / 8), 2, 6);
  const heights = each < 15 ? { program: each - 2 } : { program: each - 2 * transfer - 4, get: transfer, put: transfer };
  return { axis, above: 1, below: 0, lanes: 1, each, heights };
}

// The part of a timeline's legend that the eye can find in some lanes.
function legendOf(timeline, { lanes }) {
  const cycles = {};
  for (const { events } of lanes) {
    for (const { kind, start, end } of events) cycles[kind.colour] = (cycles[kind.colour] ?? 0) + end - start;
  }
  const least = 0.02 * (timeline.end - timeline.start);
  return Object.fromEntries(Object.entries(timeline.legend).filter(([, colour]) => cycles[colour] >= least));
}

function layOut(timeline, sizes = ROOMY) {
  const rows = new Map(timeline.units.map((unit) => [unit, { phase: [], program: [[]], get: [], put: [], message: [] }]));
  const arrows = [];
  for (const kind of timeline.kinds) kind.rgb = [1, 3, 5].map((at) => parseInt(kind.colour.slice(at, at + 2), 16));
  for (const event of unpack(timeline)) {
    const { unit, source, target } = event.kind;
    const row = rows.get(unit)[event.kind.row];
    const free = row.find((lane) => !lane.length || lane.at(-1).end <= event.start);
    if (!free && row.length < sizes.lanes) row.push([]);
    (free ?? row.at(-1)).push(event);
    if (rows.has(source) && rows.has(target) && source !== target) arrows.push(event);
  }
  const lanes = [];
  const bands = new Map();
  let y = sizes.axis;
  for (const [unit, unitRows] of rows) {
    const band = { top: y };
    y += sizes.above;
    for (const [name, height] of Object.entries(sizes.heights)) {
      if (name === "program") band.middle = sizes.each ? band.top + sizes.each / 2 : y + height / 2;
      for (const events of unitRows[name]) {
        lanes.push({ events, y, height });
        y += height + 1;
      }
    }
    y = sizes.each ? band.top + sizes.each : y + sizes.below;
    bands.set(unit, band);
  }
  return { lanes, bands, arrows, height: y };
}

// A lane from one cycle to another, as a row of pixels. A pixel mixes the colours of its events by their
// time in it, so that short ones neither vanish nor dominate.
function pixelsOf(events, from, to, width) {
  const scale = width / (to - from);
  const sums = new Float64Array(4 * width);
  for (const { kind, start, end } of events) {
    const left = Math.max((start - from) * scale, 0);
    const right = Math.min((end - from) * scale, width);
    for (let x = Math.floor(left); x < right; x++) {
      const share = Math.min(right, x + 1) - Math.max(left, x);
      for (let channel = 0; channel < 3; channel++) sums[4 * x + channel] += share * kind.rgb[channel];
      sums[4 * x + 3] += share;
    }
  }
  const image = new ImageData(width, 1);
  for (let at = 0; at < sums.length; at++) image.data[at] = at % 4 === 3 ? 255 * sums[at] : sums[at] / sums[at | 3];
  return image;
}

// The units' names and lanes in SVG, `width` wide. Neighbouring pixels of one colour become one rectangle.
function lanesAsShapes({ lanes, bands }, from, to, width) {
  const group = shape("g", { "shape-rendering": "crispEdges" });
  for (const [unit, band] of bands) {
    group.append(caption(2, band.middle + 5, unit, { "font-size": Math.min(13, lanes[0].height + 7) }));
  }
  for (const { events, y, height } of lanes) {
    const bytes = pixelsOf(events, from, to, width - GUTTER).data;
    const pixels = new Uint32Array(bytes.buffer);
    let first = 0;
    for (let x = 1; x <= pixels.length; x++) {
      if (pixels[x] === pixels[first]) continue;
      const [red, green, blue, alpha] = bytes.subarray(4 * first, 4 * first + 4);
      const paint = { fill: `rgb(${red},${green},${blue})`, "fill-opacity": (alpha / 255).toFixed(2) };
      if (alpha) group.append(shape("rect", { x: GUTTER + first, y, width: x - first, height, ...paint }));
      first = x;
    }
  }
  return group;
}

// An axis of cycles in SVG, with its marks at `y` and its figures above them.
function axisAsShapes(from, to, width, y) {
  const room = width - GUTTER;
  const group = shape("g", { fill: SOFT, "font-size": 12 }, caption(2, y - 8, "cycles"));
  for (const cycle of ticks(from, to, Math.max((110 * (to - from)) / room, 1))) {
    const x = GUTTER + (room * (cycle - from)) / (to - from);
    group.append(shape("rect", { x, y: y - 5, width: 1, height: 5 }));
    if (x < width - 35) group.append(caption(x, y - 8, grouped(cycle), { "text-anchor": "middle" }));
  }
  return group;
}
