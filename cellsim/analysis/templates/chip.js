// The picture of the chip at one cycle. All that it shows is looked up in the run's own events.

// Shapes that come and go are kept and used again, since making them anew for each frame is slow.
function shapePool(parent, make) {
  return (items, place) => {
    while (parent.children.length < items.length) parent.append(make());
    [...parent.children].forEach((node, at) => {
      set(node, { display: at < items.length ? "inline" : "none" });
      if (at < items.length) place(node, items[at]);
    });
  };
}

// A line for each direction, with arrowheads, and each stop's port.
function drawBus(ring) {
  const group = shape("g", { fill: "none", stroke: "#c3cbd4", "stroke-width": 2 });
  const directions = ring.oneWay ? ["anticlockwise"] : ["anticlockwise", "clockwise"];
  for (const direction of directions) {
    group.append(shape("path", { d: pathThrough(ring.line(0, ring.stops.length, direction)) }));
  }
  ring.stops.forEach(({ middle, edge, left, width, inward }, number) => {
    group.append(shape("path", { d: pathThrough([[middle, edge], ring.junction(number, directions.at(-1))]) }));
    if (left + width + BOX.gap > ring.width) return;
    for (const direction of directions) {
      const ahead = direction === "clockwise" ? inward : -inward;
      const y = ring.junction(number, direction)[1];
      group.append(shape("path", { d: `M${left + width + 4 - 3 * ahead} ${y - 5}l${6 * ahead} 5l${-6 * ahead} 5` }));
    }
  });
  return group;
}

// Each transfer lights up its route, and is a dot on it, as far along as the transfer is through its time.
function drawTransfers(parent, ring, transfers) {
  const lit = shape("g", { fill: "none", "stroke-width": 4, "stroke-opacity": 0.35, "stroke-linejoin": "round" });
  const dots = shape("g", { stroke: "#fff", "stroke-width": 1.2, id: "transfers" });
  parent.append(lit, dots);
  const showRoutes = shapePool(lit, () => shape("path", {}));
  const showDots = shapePool(dots, () => shape("circle", {}));
  const routeOf = (kind) => ring.route(kind.source, kind.target);
  return (cycle) => {
    const moving = transfers.at(cycle);
    const routes = new Map(moving.map(({ kind }) => [routeOf(kind), kind.colour]));
    showRoutes([...routes], (node, [route, stroke]) => set(node, { d: route.path, stroke }));
    showDots(moving, (node, event) => {
      const [x, y] = routeOf(event.kind).pointAt(progressOf(event, cycle));
      const radius = clamp(2 + 0.45 * Math.log2(event.kind.size + 1), 4, 8);
      set(node, { cx: x.toFixed(1), cy: y.toFixed(1), r: radius.toFixed(1), fill: event.kind.colour });
    });
  };
}

// A message is a label, which travels from the cycle of its sending to the cycle at which it is read.
function drawMessages(parent, ring, messages, colour) {
  const labels = shape("g", { "text-anchor": "middle", "font-size": 12, id: "messages" });
  parent.append(labels);
  const make = () => shape("g", {}, shape("rect", { y: -9, height: 18, rx: 9, fill: colour, stroke: "#fff" }), caption(0, 4, "", { fill: "#fff" }));
  const showLabels = shapePool(labels, make);
  return (cycle) =>
    showLabels(messages.at(cycle), (node, event) => {
      const { name, source, target } = event.kind;
      const [x, y] = ring.route(source, target).pointAt(progressOf(event, cycle));
      const text = shortened(name, 16);
      const width = 14 + 7 * text.length;
      set(node, { transform: `translate(${x.toFixed(1)} ${y.toFixed(1)})` });
      set(node.firstChild, { x: -width / 2, width });
      setText(node.lastChild, text);
    });
}

function drawChipLegend({ colours, buffers }, top, width) {
  const states = { "buffer filling": colours.get, full: colours.full, "in use by a kernel": colours.kernel, draining: colours.put };
  const group = figureLegend(Object.keys(buffers).length ? states : {}, 2, top, width).group;
  const dots = { "DMA get": colours.get, "DMA put": colours.put, "signal or mailbox": colours.message };
  let x = width - 340;
  for (const [label, fill] of Object.entries(dots)) {
    group.append(shape("circle", { cx: x + 6, cy: top + 6, r: 6, fill }), caption(x + 17, top + 11, label));
    x += 44 + 7 * label.length;
  }
  return group;
}

// Returns the picture, and the function that makes it show a cycle.
function drawChip(timeline, events) {
  const { chip, units } = timeline;
  const run = {
    ...chip,
    units,
    trackOf: tracksBy(events, (kind) => `${kind.unit} ${kind.row}`),
    useTrackOf: tracksBy(unpack(chip.uses), (kind) => `${kind.unit} ${kind.buffer} ${kind.row}`),
    transfers: new Track(events.filter(({ kind }) => kind.source)),
  };
  const ring = new Ring(chip.ring, chip.rings, (name) => ["memory", "ppe"].includes(name) || units.includes(name));
  // The picture of a few SPEs is no larger than that of eight.
  const width = Math.max(ring.width, 5 * (BOX.width + BOX.gap) + BOX.narrow + 2);
  const die = shape("g", { transform: `translate(${(width - ring.width) / 2} 0)` }, drawBus(ring));
  const updates = [];
  for (const stop of ring.stops) {
    const drawn = drawStop(stop, run);
    die.append(drawn.group);
    updates.push(...drawn.updates);
  }
  updates.push(drawTransfers(die, ring, run.transfers));
  updates.push(drawMessages(die, ring, new Track(unpack(chip.messages)), chip.colours.message));
  const legend = drawChipLegend(chip, ring.height + 6, width);
  const picture = figure(width, ring.height + 22, "The chip at the cycle shown", die, legend);
  return { picture, show: (cycle) => updates.forEach((update) => update(cycle)) };
}
