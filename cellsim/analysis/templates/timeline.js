// The timeline, on a canvas. A lane is a strip of events in order of their starts.

const GUTTER = 58;
const AXIS = 40;
const HEIGHTS = { phase: 14, program: 20, get: 6, put: 6, message: 4 };
const MOST_LANES = 2; // for one unit's transfers of one kind; any more share the last
const MOST_ARROWS = 150;
const NARROWEST = 20; // cycles

function layOut({ units, kinds, events }) {
  const rows = new Map(units.map((unit) => [unit, { phase: [], program: [[]], get: [], put: [], message: [] }]));
  const arrows = [];
  for (const kind of kinds) kind.rgb = [1, 3, 5].map((at) => parseInt(kind.colour.slice(at, at + 2), 16));
  for (let at = 0; at < events.length; at += 3) {
    const event = { kind: kinds[events[at]], start: events[at + 1], end: events[at + 1] + events[at + 2] };
    const row = rows.get(event.kind.unit)[event.kind.row];
    const free = row.find((lane) => !lane.length || lane.at(-1).end <= event.start);
    if (!free && row.length < MOST_LANES) row.push([]);
    (free ?? row.at(-1)).push(event);
    if (event.kind.arrow) arrows.push(event);
  }
  const lanes = [];
  const bands = new Map();
  let y = AXIS;
  for (const [unit, unitRows] of rows) {
    const band = { top: y };
    y += 5;
    for (const [name, row] of Object.entries(unitRows)) {
      if (name === "program") band.middle = y + HEIGHTS.program / 2;
      for (const events of row) {
        lanes.push({ events, y, height: HEIGHTS[name] });
        y += HEIGHTS[name] + 1;
      }
    }
    y += 4;
    bands.set(unit, band);
  }
  return { lanes, bands, arrows, height: y };
}

function showTimeline(timeline, canvas) {
  const { lanes, bands, arrows, height } = layOut(timeline);
  const context = canvas.getContext("2d");
  const strip = document.createElement("canvas");
  const tooltip = document.getElementById("tooltip");
  const arrowsWanted = document.getElementById("arrows");
  let [from, to] = [timeline.start, timeline.end];
  let dragged = null;
  canvas.style.height = `${height}px`;

  const room = () => Math.max(canvas.clientWidth - GUTTER, 1);
  const cycleAt = (x) => from + ((x - GUTTER) / room()) * (to - from);
  const visible = (events) => events.filter((event) => event.end > from && event.start < to);

  function duration(cycles) {
    const text = `${grouped(cycles)} cycles`;
    if (!timeline.clock) return text;
    const time = cycles / timeline.clock;
    const [size, unit] = [[1e9, "s"], [1e6, "ms"], [1e3, "µs"]].find(([size]) => time >= size) ?? [1, "ns"];
    return `${text} (${+(time / size).toPrecision(3)} ${unit})`;
  }

  // A pixel mixes the colours of its events by their time in it, so that short ones neither vanish nor dominate.
  function paint(lane, events) {
    const width = strip.width;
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
    strip.getContext("2d").putImageData(image, 0, 0);
    context.drawImage(strip, GUTTER, lane.y, room(), lane.height);
  }

  function label(lane, events, xOf) {
    for (const { kind, start, end } of events) {
      const left = xOf(Math.max(start, from));
      const right = xOf(Math.min(end, to));
      if (right - left < 12) continue;
      context.fillStyle = "#fff";
      if (end < to) context.fillRect(right - 1, lane.y, 1, lane.height);
      context.fillStyle = kind.ink;
      if (lane.height >= HEIGHTS.phase && context.measureText(kind.name).width + 6 < right - left) {
        context.fillText(kind.name, (left + right) / 2, lane.y + lane.height / 2 + 1);
      }
    }
  }

  function axis(xOf) {
    const least = ((to - from) / room()) * (context.measureText(grouped(to)).width + 50);
    const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
    context.fillStyle = "#566270";
    context.fillText("cycles after start-up", GUTTER + room() / 2, 8);
    for (let cycle = Math.ceil(from / step) * step; cycle <= to; cycle += step) {
      const text = grouped(cycle);
      if (xOf(cycle) + context.measureText(text).width / 2 < GUTTER + room()) context.fillText(text, xOf(cycle), AXIS - 14);
      context.fillRect(xOf(cycle), AXIS - 5, 1, 5);
    }
  }

  function arrow({ kind, start, end }, xOf) {
    const [tail, head] = kind.arrow.map((unit) => bands.get(unit));
    if (!tail || !head || tail === head || start < from || end > to) return;
    const [x, y] = [xOf(end), head.middle];
    const angle = Math.atan2(y - tail.middle, x - xOf(start));
    context.beginPath();
    context.moveTo(xOf(start), tail.middle);
    context.lineTo(x, y);
    for (const side of [-0.4, 0.4]) {
      context.moveTo(x, y);
      context.lineTo(x - 8 * Math.cos(angle + side), y - 8 * Math.sin(angle + side));
    }
    context.stroke();
  }

  function draw() {
    const ratio = window.devicePixelRatio;
    const scale = room() / (to - from);
    const xOf = (cycle) => GUTTER + (cycle - from) * scale;
    [canvas.width, canvas.height] = [canvas.clientWidth * ratio, height * ratio];
    [strip.width, strip.height] = [Math.ceil(room() * ratio), 1];
    context.scale(ratio, ratio);
    Object.assign(context, { imageSmoothingEnabled: false, textBaseline: "middle", strokeStyle: "#0007" });
    context.font = "600 14px system-ui, sans-serif";
    for (const [unit, band] of bands) {
      context.fillStyle = "#d9dee4";
      context.fillRect(0, band.top, canvas.clientWidth, 1);
      context.fillStyle = "#1b2430";
      context.fillText(unit, 2, band.middle);
    }
    Object.assign(context, { font: "12px system-ui, sans-serif", textAlign: "center" });
    axis(xOf);
    for (const lane of lanes) {
      const events = visible(lane.events);
      paint(lane, events);
      label(lane, events, xOf);
    }
    const near = visible(arrows);
    if (arrowsWanted.checked && near.length <= MOST_ARROWS) for (const each of near) arrow(each, xOf);
    document.getElementById("range").value = `${grouped(from)} to ${grouped(to)}: ${duration(to - from)}`;
  }

  // Shows `length` cycles, with `cycle` at the fraction `place` of the width. Says whether that changed the view.
  function view(cycle, place, length) {
    length = Math.min(Math.max(length, NARROWEST), timeline.end - timeline.start);
    const first = Math.min(Math.max(cycle - place * length, timeline.start), timeline.end - length);
    if (first === from && first + length === to) return false;
    [from, to] = [first, first + length];
    draw();
    return true;
  }
  const zoom = (factor, place = 0.5) => view(from + place * (to - from), place, (to - from) * factor);
  const pan = (share) => view(from + share * (to - from), 0, to - from);
  const placeOf = (x) => (x - GUTTER) / room();

  function describe({ offsetX, offsetY, clientX, clientY }) {
    const cycle = cycleAt(offsetX);
    const lane = lanes.find(({ y, height }) => y <= offsetY && offsetY < y + height + 1);
    let found = null;
    let least = (2 * (to - from)) / room(); // two pixels, in cycles
    for (const event of lane && offsetX >= GUTTER ? lane.events : []) {
      const distance = Math.max(event.start - cycle, cycle - event.end, 0);
      if (distance <= least) [found, least] = [event, distance];
    }
    tooltip.hidden = !found;
    if (!found) return;
    const { kind, start, end } = found;
    const lines = [`${kind.unit}: ${kind.name}`, kind.detail, `${grouped(start)} to ${grouped(end)}: ${duration(end - start)}`];
    tooltip.replaceChildren(...lines.map((line) => element("div", line)));
    tooltip.style.left = "0";
    const below = clientY + 16 + tooltip.offsetHeight < window.innerHeight;
    tooltip.style.top = `${below ? clientY + 16 : clientY - 10 - tooltip.offsetHeight}px`;
    tooltip.style.left = `${Math.max(Math.min(clientX + 14, window.innerWidth - tooltip.offsetWidth - 20), 0)}px`;
  }

  canvas.onwheel = (event) => {
    const pixels = event.deltaMode ? 30 : 1;
    const moved =
      Math.abs(event.deltaX) > Math.abs(event.deltaY)
        ? pan((event.deltaX * pixels) / room())
        : zoom(Math.exp((event.deltaY * pixels) / 300), Math.max(placeOf(event.offsetX), 0));
    if (moved || event.deltaY < 0) event.preventDefault(); // once all is shown, the page scrolls on
    describe(event);
  };
  canvas.onpointerdown = (event) => {
    dragged = cycleAt(event.offsetX);
    tooltip.hidden = true;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => (dragged === null ? describe(event) : view(dragged, placeOf(event.offsetX), to - from));
  canvas.onpointerup = canvas.onpointercancel = () => (dragged = null);
  canvas.onpointerleave = () => (tooltip.hidden = true);
  const keys = { ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2), ArrowUp: () => zoom(0.5), ArrowDown: () => zoom(2) };
  canvas.onkeydown = (event) => {
    if (keys[event.key]?.()) event.preventDefault();
  };
  document.getElementById("zoom-in").onclick = () => zoom(0.5);
  document.getElementById("zoom-out").onclick = () => zoom(2);
  document.getElementById("zoom-all").onclick = () => view(timeline.start, 0, Infinity);
  arrowsWanted.onchange = window.onresize = draw;
  window.onscroll = canvas.onpointerleave;
  draw();
}

const timelineCanvas = document.querySelector("#timeline canvas");
if (timelineCanvas) showTimeline(data.timeline, timelineCanvas);
