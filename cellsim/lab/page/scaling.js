// The scaling curve. Runs whose settings differ only in the number of SPEs are the points of one curve.

const curves = new Map();

// The cycles by the number of SPEs, of the runs so far that have these settings otherwise.
function curveOf(settings) {
  const key = toAddress(withOptions(settings, { spes: "" }));
  if (!curves.has(key)) curves.set(key, new Map());
  return curves.get(key);
}

function notePoint(run) {
  if (run.spes && run.cycles) curveOf(run.settings).set(run.spes, run.cycles);
}

// The numbers of SPEs that a run's control offers.
function countsOf(run) {
  const control = run.controls.find(({ name, kind }) => name === "spes" && kind === "int");
  const least = Math.max(control?.least ?? 1, 1);
  return Array.from({ length: control ? control.most - least + 1 : 0 }, (_, at) => least + at);
}

// The speed-up is over the fewest SPEs that have been tried.
function drawScaling(run) {
  const plot = { width: 370, height: 168, left: 34, right: 356, top: 22, bottom: 134 };
  const points = [...curveOf(run.settings)].sort(([first], [second]) => first - second);
  const [base, baseCycles] = points[0] ?? [1, 1];
  const most = Math.max(...countsOf(run), 2);
  const highest = Math.max(most / base, ...points.map(([, cycles]) => baseCycles / cycles), 1);
  const xOf = (spes) => plot.left + ((plot.right - plot.left) * (spes - 0.7)) / (most - 0.7);
  const yOf = (speedUp) => plot.bottom - ((plot.bottom - plot.top) * speedUp) / highest;
  const axes = shape("g", { fill: SOFT, "font-size": 12 });
  for (const value of ticks(0, highest, highest / 5)) {
    axes.append(shape("path", { d: `M${plot.left} ${yOf(value)}H${plot.right}`, stroke: value ? "#e6e6e6" : SOFT }));
    axes.append(caption(plot.left - 6, yOf(value) + 4, String(value), { "text-anchor": "end" }));
  }
  for (const spes of ticks(1, most, Math.max(most / 12, 1))) axes.append(caption(xOf(spes), plot.bottom + 15, String(spes), { "text-anchor": "middle" }));
  axes.append(caption((plot.left + plot.right) / 2, plot.height - 4, "SPEs", { "text-anchor": "middle" }));
  axes.append(caption(2, 11, `speed-up over ${base} SPE${base > 1 ? "s" : ""}; the dashed line is ideal`));

  const place = ([spes, cycles]) => [xOf(spes), yOf(baseCycles / cycles)];
  const ideal = shape("path", { d: pathThrough([[xOf(base), yOf(1)], [xOf(most), yOf(most / base)]]), stroke: "#8c8c8c", "stroke-dasharray": "4 4" });
  const line = shape("polyline", { points: points.map(place).join(" "), fill: "none", stroke: "#0072b2", "stroke-width": 2 });
  const dots = points.map(([spes, cycles]) => {
    const [cx, cy] = place([spes, cycles]);
    const title = shape("title", {}, `${spes} SPEs: ${grouped(cycles)} cycles, speed-up ${(baseCycles / cycles).toFixed(2)}`);
    return shape("circle", { cx, cy, r: spes === run.spes ? 6 : 4, fill: spes === run.spes ? "#d55e00" : "#0072b2" }, title);
  });
  return figure(plot.width, plot.height, "Speed-up by the number of SPEs", axes, ideal, line, ...dots);
}

// Runs the numbers of SPEs that have not been tried. The curve grows as they end.
async function fillIn(run, signal) {
  let failure = null;
  for (const spes of countsOf(run).filter((count) => !curveOf(run.settings).has(count))) {
    try {
      notePoint(await fetchRun(withOptions(run.settings, { spes: String(spes) }), signal, { brief: true }));
    } catch (error) {
      signal.throwIfAborted();
      failure ??= new Error(`on ${spes} SPEs, ${error.message}`);
    }
    showScaling(run);
  }
  if (failure) throw failure;
}

function showScaling(run) {
  if (countsOf(run).length < 2) {
    byId("scaling").replaceChildren();
    return;
  }
  const hadFocus = document.activeElement.id === "fill";
  // While the run on screen is out of date, its successor must not be cancelled.
  const start = () => byId("results").classList.contains("stale") || work((signal) => fillIn(run, signal));
  showFigure(byId("scaling"), "Scaling", drawScaling(run), button("Fill in the curve", start, { id: "fill" }));
  if (hadFocus) byId("fill").focus();
}
