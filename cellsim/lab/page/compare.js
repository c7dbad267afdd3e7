// The figures that compare runs: their timelines on one scale, and their stall stacks.
// Each takes a list of { name, short, run }, with the pinned run first if there is one.

const WIDE = 940;
const TIMELINES_HEIGHT = 310;

// A heading, some buttons, and a figure that can be saved.
function showFigure(root, title, drawing, ...buttons) {
  const save = button("Save SVG", () => saveFigure(drawing, root.id));
  root.replaceChildren(elementWith("div", { className: "controls" }, element("h3", title), ...buttons, save), drawing);
}

// Folds a sentence into lines of at most so many characters.
const linesOfText = (sentence, width) => sentence.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)`, "g")) ?? [];

function drawTimelines(runs) {
  const longest = Math.max(...runs.map(({ run }) => run.timeline.cycles), 1);
  const units = runs.reduce((sum, { run }) => sum + run.timeline.units.length, 0);
  const each = clamp(Math.floor((TIMELINES_HEIGHT - 38 * runs.length) / units), 11, 34);
  const parts = [axisAsShapes(0, longest, WIDE, 20)];
  const shown = {};
  let y = 22;
  for (const { name, run } of runs) {
    const { timeline } = run;
    const title = shape("tspan", { "font-weight": 700 }, `${name}: ${grouped(run.cycles)} cycles`);
    parts.push(caption(2, (y += 14), title));
    for (const line of linesOfText(run.bottleneck, 145)) parts.push(caption(2, (y += 15), line, { fill: SOFT, "font-size": 12 }));
    const layout = layOut(timeline, { ...compactSizes(1, 20 + each), axis: y + 4 });
    parts.push(lanesAsShapes(layout, 0, longest, WIDE));
    Object.assign(shown, legendOf(timeline, layout));
    if (timeline.end < timeline.cycles) {
      const [left, right] = [timeline.end, timeline.cycles].map((cycle) => GUTTER + ((WIDE - GUTTER) * cycle) / longest);
      parts.push(shape("rect", { x: left, y: y + 5, width: right - left, height: layout.height - y - 6, fill: "#f1f3f5" }));
      if (right - left > 100) parts.push(caption((left + right) / 2, (y + layout.height) / 2 + 7, "not recorded", { "text-anchor": "middle", fill: SOFT }));
    }
    y = layout.height + 4;
  }
  const legend = figureLegend(shown, GUTTER, y + 2, WIDE - GUTTER);
  return figure(WIDE, y + legend.height, "Timelines on one scale", ...parts, legend.group);
}

// The cycles by cause of the mean SPE and of the PPE's first thread.
function stacksOf({ causes }) {
  const spes = Object.entries(causes).filter(([unit]) => unit.startsWith("spe"));
  const mean = {};
  for (const [, cycles] of spes) {
    for (const [cause, count] of Object.entries(cycles)) mean[cause] = (mean[cause] ?? 0) + count / spes.length;
  }
  return spes.length ? { [spes.length > 1 ? "mean SPE" : "SPE"]: mean, PPE: causes.ppe0 } : { PPE: causes.ppe0 };
}

function drawStacks(runs) {
  const width = 550;
  const left = 138;
  const total = (cycles) => Object.values(cycles).reduce((sum, count) => sum + count, 0);
  const bars = runs.flatMap(({ short, run }) => Object.entries(stacksOf(run)).map(([unit, cycles]) => ({ short, unit, cycles, run })));
  bars.sort((first, second) => (first.unit === "PPE") - (second.unit === "PPE"));
  const scale = (width - left) / Math.max(...bars.map(({ cycles }) => total(cycles)), 1);
  const drawing = shape("g", {});
  const notable = {};
  bars.forEach(({ short, unit, cycles, run }, row) => {
    const y = 4 + 25 * row;
    let x = left;
    drawing.append(caption(2, y + 15, `${unit}, ${short}`));
    for (const [cause, fill] of Object.entries(run.colours)) {
      const share = (cycles[cause] ?? 0) / total(cycles);
      if (!share) continue;
      const length = cycles[cause] * scale;
      const percent = `${Math.round(100 * share)}%`;
      drawing.append(shape("rect", { x, y, width: length, height: 21, fill }, shape("title", {}, `${cause}: ${grouped(cycles[cause])} cycles, ${percent}`)));
      if (length > 32) drawing.append(caption(x + length / 2, y + 15, percent, { "text-anchor": "middle", fill: run.inks[cause], "font-size": 12 }));
      if (length >= 4) notable[cause] = fill;
      x += length;
    }
  });
  const legend = figureLegend(notable, 2, 10 + 25 * bars.length, width);
  return figure(width, 10 + 25 * bars.length + legend.height, "Cycles by cause", drawing, legend.group);
}

function verdictOf(run, pinned) {
  const ratio = pinned.cycles / run.cycles;
  if (ratio === 1 || !run.cycles || !pinned.cycles) return "On one time scale";
  return ratio > 1 ? `This run is ${ratio.toFixed(2)} times as fast as the pinned one` : `This run takes ${(1 / ratio).toFixed(2)} times as long as the pinned one`;
}

function showComparison(run, pinned, unpin) {
  const named = (name, own, other) => (differenceOf(own, other) ? `${name} (${shortened(differenceOf(own, other), 80)})` : name);
  if (pinned && !sameSettings(run.settings, pinned.settings)) {
    const runs = [
      { name: named("Pinned", pinned, run), short: "pinned", run: pinned },
      { name: named("This run", run, pinned), short: "this run", run },
    ];
    showFigure(byId("together"), verdictOf(run, pinned), drawTimelines(runs), button("Unpin", unpin));
    showFigure(byId("stacks"), "Where the cycles went", drawStacks(runs));
    return;
  }
  const runs = [{ name: "This run", short: "this run", run }];
  const advice = pinned ? "Now change one thing, to see both runs here" : "Pin this run and change one thing, to see both here";
  showFigure(byId("together"), advice, drawTimelines(runs));
  showFigure(byId("stacks"), "Where the cycles went", drawStacks(runs));
}
