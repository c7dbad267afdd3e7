// Steps through the tableaux of a run, pivot by pivot. display.py makes the data.

function tableauTable(step) {
  const owned = Boolean(step.rows[0].owner);
  const pivoting = step.entering !== null;

  // A line of the table: its owner, name and value, a cell for each nonbasic variable, and its ratio.
  function line(tag, className, [owner, name, value], cells, ratio) {
    const cell = (text, className, name = tag) => elementWith(name, { className }, text);
    const row = elementWith("tr", { className });
    if (owned) row.append(cell(owner, "owner"));
    row.append(cell(name, "name", "th"), cell(value, "value"));
    row.append(...cells.map((text, column) => cell(text, column === step.entering ? "entering" : "")));
    row.append(cell(pivoting ? ratio : "", "ratio"));
    return row;
  }

  const rows = step.rows.map(({ owner, name, value, entries, ratio }, at) => {
    const first = owner !== step.rows[at - 1]?.owner;
    const classes = `${first ? "first" : ""} ${at === step.leaving ? "leaving" : ""}`;
    return line("td", classes, [first ? owner : "", name, value], entries, ratio || "–");
  });
  const footer = step.costs.map(({ name, value, rates }) => line("td", "", ["", name, value], rates, ""));
  if (step.at.some((value) => value !== "0")) footer.push(line("td", "at", ["", "nonbasic at", ""], step.at, ""));
  const header = line("th", "", ["owner", "basic", "value"], step.columns, "ratio");
  return elementWith("table", { className: "tableau" }, element("thead", header), element("tbody", ...rows), element("tfoot", ...footer));
}

panels.simplex = (root, { key, steps, region }) => {
  const last = steps.length - 1;
  const slider = elementWith("input", { type: "range", min: 0, max: last, ariaLabel: "Tableau shown" });
  const count = element("output");
  const sentence = elementWith("p", { className: "sentence", ariaLive: "polite" });
  const frame = elementWith("div", { className: "scroll", tabIndex: 0 });
  const plot = elementWith("div", { className: "region", hidden: !region });
  const back = button("Previous", () => show(slider.valueAsNumber - 1));
  const next = button("Next pivot", () => show(slider.valueAsNumber + 1), { className: "primary" });
  const save = button("Save SVG", () => saveFigure(plot.firstChild, "region"), { hidden: !region });

  function show(wanted) {
    const number = clamp(wanted, 0, last);
    slider.value = number;
    count.value = `Tableau ${number} of ${last}`;
    back.ariaDisabled = number === 0;
    next.ariaDisabled = number === last;
    sentence.textContent = steps[number].sentence;
    frame.replaceChildren(tableauTable(steps[number]));
    const entering = frame.querySelector(".entering");
    // A wide tableau scrolls just so far that the entering column is in sight, beside the ratios.
    const room = frame.clientWidth - frame.querySelector(".ratio").offsetWidth;
    if (entering) frame.scrollLeft = entering.offsetLeft + entering.offsetWidth - room;
    if (region) plot.replaceChildren(drawRegion(region, number));
  }

  slider.oninput = () => show(slider.valueAsNumber);
  const marks = [swatch("entering column", "#fbd7b5"), swatch("leaving row", "#c6e7fa"), swatch("pivot", PATH_COLOUR)];
  const table = element("div", frame, elementWith("p", { className: "legend" }, ...marks), elementWith("p", { className: "note" }, key));
  root.replaceChildren(
    elementWith("div", { className: "controls stepping" }, back, next, slider, count, save),
    sentence,
    elementWith("div", { className: "stepper" }, table, plot),
  );
  show(0);
};
