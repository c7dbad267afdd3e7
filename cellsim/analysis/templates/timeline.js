// The timeline, on a canvas, with the cursor of the replay.

const MOST_ARROWS = 150;
const NARROWEST = 20; // cycles
const LABELLED_HEIGHT = 12; // a lower lane has no room for text

// `seek` is given the cycle that the user points out. A compact timeline fits the height of its frame.
function showTimeline(timeline, seek, compact) {
  const canvas = document.querySelector("#strip canvas");
  const legend = compact ? legendOf(timeline, layOut(timeline, compactSizes(1, Infinity))) : timeline.legend;
  byId("event-legend").replaceChildren(...Object.entries(legend).map((entry) => swatch(...entry)));
  const sizesNow = () => (compact ? compactSizes(timeline.units.length, byId("strip").clientHeight) : ROOMY);
  let sizes = sizesNow();
  let layout = layOut(timeline, sizes);
  const context = canvas.getContext("2d");
  const strip = document.createElement("canvas");
  const tooltip = byId("tooltip");
  const arrowsWanted = byId("arrows");
  let from = timeline.start;
  let to = timeline.end;
  let cursor = timeline.start;
  let drag = null;
  let width = canvas.clientWidth;

  const room = () => Math.max(width - GUTTER, 1);
  const cycleAt = (x) => from + ((x - GUTTER) / room()) * (to - from);
  const visible = (events) => events.filter((event) => event.end > from && event.start < to);

  function duration(cycles) {
    const text = `${grouped(cycles)} cycles`;
    return timeline.clock ? `${text} (${timeOf(cycles, timeline.clock)})` : text;
  }

  function paint(lane, events) {
    strip.getContext("2d").putImageData(pixelsOf(events, from, to, strip.width), 0, 0);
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
      if (lane.height >= LABELLED_HEIGHT && context.measureText(kind.name).width + 6 < right - left) {
        context.fillText(kind.name, (left + right) / 2, lane.y + lane.height / 2 + 1);
      }
    }
  }

  function axis(xOf) {
    const least = ((to - from) / room()) * (context.measureText(grouped(to)).width + 50);
    context.fillStyle = SOFT;
    if (compact) context.fillText("cycles", 20, sizes.axis - 12);
    else context.fillText("cycles after start-up", GUTTER + room() / 2, 8);
    for (const cycle of ticks(from, to, Math.max(least, 1))) {
      const text = grouped(cycle);
      const half = context.measureText(text).width / 2;
      if (xOf(cycle) + half < width && xOf(cycle) - half > 42) context.fillText(text, xOf(cycle), sizes.axis - 12);
      context.fillRect(xOf(cycle), sizes.axis - 5, 1, 5);
    }
  }

  function arrow({ kind, start, end }, xOf) {
    if (start < from || end > to) return;
    const tail = layout.bands.get(kind.source);
    const head = layout.bands.get(kind.target);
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
    const { lanes, bands, arrows, height } = layout;
    const ratio = window.devicePixelRatio;
    const scale = room() / (to - from);
    const xOf = (cycle) => GUTTER + (cycle - from) * scale;
    canvas.style.height = `${height}px`;
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    [strip.width, strip.height] = [Math.ceil(room() * ratio), 1];
    context.scale(ratio, ratio);
    Object.assign(context, { imageSmoothingEnabled: false, textBaseline: "middle", strokeStyle: "#0007" });
    context.font = `600 ${Math.min(14, sizes.heights.program + 6)}px system-ui, sans-serif`;
    for (const [unit, band] of bands) {
      context.fillStyle = RULE;
      context.fillRect(0, band.top, width, 1);
      context.fillStyle = INK;
      context.fillText(unit, 2, band.middle + 1);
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
    byId("range").value = `${grouped(from)} to ${grouped(to)}: ${duration(to - from)}`;
    placeCursor();
  }

  function placeCursor() {
    byId("cursor").hidden = !timeline.chip || cursor < from || cursor > to;
    byId("cursor").style.transform = `translateX(${GUTTER + ((room() - 1) * (cursor - from)) / (to - from)}px)`;
  }

  // Moves the cursor, and turns the page if it has left the view.
  function follow(cycle) {
    cursor = cycle;
    if (cycle < from || cycle > to) view(cycle, cycle < from ? 0.5 : 0.05, to - from);
    placeCursor();
  }

  function resize() {
    const fitting = sizesNow();
    if (!canvas.clientWidth || (canvas.clientWidth === width && fitting.each === sizes.each)) return;
    width = canvas.clientWidth;
    sizes = fitting;
    layout = layOut(timeline, sizes);
    draw();
  }

  function save() {
    const saved = layOut(timeline, compactSizes(timeline.units.length, Infinity));
    const legend = figureLegend(legendOf(timeline, saved), GUTTER, saved.height + 8, 1000 - GUTTER);
    const parts = [axisAsShapes(from, to, 1000, 20), lanesAsShapes(saved, from, to, 1000), legend.group];
    saveFigure(figure(1000, saved.height + 8 + legend.height, "Timeline", ...parts), "timeline");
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
  // A button zooms round the cursor, once that has been moved and while it is in view.
  const focus = () => (cursor > from && cursor < to ? (cursor - from) / (to - from) : 0.5);
  const zoom = (factor, place = focus()) => view(from + place * (to - from), place, (to - from) * factor);
  const pan = (share) => view(from + share * (to - from), 0, to - from);
  const placeOf = (x) => (x - GUTTER) / room();

  function describe({ offsetX, offsetY, clientX, clientY }) {
    const cycle = cycleAt(offsetX);
    const lane = layout.lanes.find(({ y, height }) => y <= offsetY && offsetY < y + height + 1);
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
  // A drag moves the cursor on the axis and on a compact timeline. Elsewhere, or with Shift, it pans.
  canvas.onpointerdown = (event) => {
    const seeks = (compact || event.offsetY < sizes.axis) && !event.shiftKey;
    drag = { seeks, cycle: cycleAt(event.offsetX), x: event.offsetX };
    tooltip.hidden = true;
    canvas.setPointerCapture(event.pointerId);
    if (seeks) seekAt(event);
  };
  const seekAt = ({ offsetX }) => seek(clamp(cycleAt(offsetX), from, to));
  canvas.onpointermove = (event) => {
    if (!drag) describe(event);
    else if (drag.seeks) seekAt(event);
    else view(drag.cycle, placeOf(event.offsetX), to - from);
  };
  canvas.onpointerup = (event) => {
    if (drag?.x === event.offsetX) seekAt(event);
    drag = null;
  };
  canvas.onpointercancel = () => (drag = null);
  canvas.onpointerleave = () => (tooltip.hidden = true);
  const keys = { ArrowLeft: () => pan(-0.2), ArrowRight: () => pan(0.2), ArrowUp: () => zoom(0.5), ArrowDown: () => zoom(2) };
  canvas.onkeydown = (event) => {
    if (keys[event.key]?.()) event.preventDefault();
  };
  byId("zoom-in").onclick = () => zoom(0.5);
  byId("zoom-out").onclick = () => zoom(2);
  byId("zoom-all").onclick = () => view(timeline.start, 0, Infinity);
  byId("save-timeline").onclick = save;
  arrowsWanted.onchange = draw;
  window.onscroll = canvas.onpointerleave;
  const watcher = new ResizeObserver(() => requestAnimationFrame(resize));
  watcher.observe(byId("strip"));
  draw();
  return { follow, view, close: () => watcher.disconnect() };
}
