// The feasible region of a problem with two variables, and the path up to one tableau. region.py makes the data.

const PLOT = { width: 420, height: 400, left: 52, right: 412, top: 8, bottom: 340 };
const PATH_COLOUR = "#d55e00";
const REGION_COLOUR = "#c6e7fa";

function regionAxes(region, place) {
  const group = shape("g", { fill: SOFT, "font-size": 12 });
  const marks = ([least, most]) => ticks(least, most, (most - least) / 7);
  const short = (value) => (String(value).length > 6 ? value.toExponential(1) : String(value));
  for (const value of marks(region.x)) {
    const [x] = place([value, 0]);
    group.append(shape("path", { d: `M${x} ${PLOT.top}V${PLOT.bottom}`, stroke: value ? "#eceff2" : SOFT }));
    group.append(caption(x, PLOT.bottom + 15, short(value), { "text-anchor": "middle" }));
  }
  for (const value of marks(region.y)) {
    const [, y] = place([0, value]);
    group.append(shape("path", { d: `M${PLOT.left} ${y}H${PLOT.right}`, stroke: value ? "#eceff2" : SOFT }));
    group.append(caption(PLOT.left - 5, y + 4, short(value), { "text-anchor": "end" }));
  }
  const title = { "text-anchor": "middle", fill: INK, "font-size": 13 };
  group.append(caption((PLOT.left + PLOT.right) / 2, PLOT.bottom + 32, shortened(region.names[0], 40), title));
  group.append(caption(-(PLOT.top + PLOT.bottom) / 2, 12, shortened(region.names[1], 40), { ...title, transform: "rotate(-90)" }));
  return group;
}

// A constraint's line. Its name runs along it, at the place that is farthest from the names before.
function constraintLine({ name, ends }, place, taken) {
  const [start, end] = ends.map(place);
  const along = (share) => start.map((value, axis) => value + share * (end[axis] - value));
  const room = ([x, y]) => Math.min(...taken.map((other) => Math.hypot(x - other[0], y - other[1])));
  const [x, y] = [0.15, 0.3, 0.5, 0.7, 0.85].map(along).reduce((best, point) => (room(point) > room(best) ? point : best));
  taken.push([x, y]);
  const angle = (Math.atan2(end[1] - start[1], end[0] - start[0]) * 180) / Math.PI;
  const look = { "text-anchor": "middle", "font-size": 12, transform: `translate(${x} ${y}) rotate(${angle})` };
  return [shape("path", { d: pathThrough([start, end]), stroke: "#3597d3", "stroke-width": 1.3 }), caption(0, -4, shortened(name, 16), look)];
}

// The line through a point along which the objective stays the same, as far as it lies in the plot.
function objectiveLine(region, [x, y], place) {
  const [a, b] = region.cost;
  const level = a * x + b * y;
  const crossings = [...region.x.map((edge) => [edge, (level - a * edge) / b]), ...region.y.map((edge) => [(level - b * edge) / a, edge])];
  const inside = crossings.filter(([x, y]) => region.x[0] <= x && x <= region.x[1] && region.y[0] <= y && y <= region.y[1]);
  const look = { stroke: INK, "stroke-dasharray": "5 4", fill: "none" };
  return shape("path", { d: inside.length ? pathThrough(inside.slice(0, 2).map(place)) : "", ...look });
}

function drawRegion(region, reached) {
  const share = (value, [least, most]) => (value - least) / (most - least);
  const place = ([x, y]) => [
    PLOT.left + share(x, region.x) * (PLOT.right - PLOT.left),
    PLOT.bottom - share(y, region.y) * (PLOT.bottom - PLOT.top),
  ];
  const drawing = figure(PLOT.width, PLOT.height, "The feasible region and the path of the simplex method");
  if (region.polygon.length) drawing.append(shape("polygon", { points: region.polygon.map(place).join(" "), fill: REGION_COLOUR }));
  drawing.append(regionAxes(region, place));
  const taken = region.path.map(place);
  for (const line of region.lines) drawing.append(...constraintLine(line, place, taken));
  drawing.append(objectiveLine(region, region.path[reached], place));

  const points = region.path.map(place);
  const look = { fill: "none", stroke: PATH_COLOUR, "stroke-width": 3.5, "stroke-linejoin": "round" };
  drawing.append(shape("path", { d: pathThrough(points.slice(0, reached + 1)), ...look }));
  drawing.append(shape("path", { d: pathThrough(points.slice(reached, reached + 2)), ...look, "stroke-dasharray": "2 5" }));
  points.slice(0, reached + 1).forEach(([cx, cy], at) => {
    drawing.append(shape("circle", { cx, cy, r: at === reached ? 7 : 4, fill: PATH_COLOUR, stroke: "#fff" }));
  });
  const key = { [region.polygon.length ? "feasible" : "no feasible point"]: REGION_COLOUR, path: PATH_COLOUR };
  drawing.append(figureLegend(key, PLOT.left, PLOT.height - 16, 300).group);
  drawing.append(shape("path", { d: `M290 ${PLOT.height - 10}h18`, stroke: INK, "stroke-dasharray": "5 4" }), caption(313, PLOT.height - 5, "same objective"));
  return drawing;
}
