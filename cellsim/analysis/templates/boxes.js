// The boxes in the picture of the chip. Each function draws into a group, and returns the function that
// brings it up to date with a cycle.

const PAD = 8;
const INNER_WIDTH = BOX.width - 2 * PAD;

function formatBytes(bytes) {
  return bytes < 1024 ? `${bytes} B` : `${+(bytes / 1024).toPrecision(3)} KiB`;
}

// A unit's name, its role or phase, and a bar with the kernel that it runs or the cause of its wait.
function drawUnit(group, top, unit, { trackOf, colours, roles }) {
  const program = trackOf(`${unit} program`);
  const phases = trackOf(`${unit} phase`);
  const phase = caption(BOX.width - PAD, top + 18, "", { "text-anchor": "end", fill: SOFT, "font-size": 12 });
  const bar = shape("rect", { x: PAD, y: top + 24, width: INNER_WIDTH, height: 20, rx: 3 });
  const activity = caption(BOX.width / 2, top + 38.5, "", { "text-anchor": "middle", "data-activity": unit });
  group.append(caption(PAD, top + 18, unit, { "font-size": 15, "font-weight": 700 }), phase, bar, activity);
  if (roles[unit]) {
    const role = caption(PAD, top + 55.5, shortened(roles[unit], 26), { "font-size": 11, "font-style": "italic" });
    group.append(shape("g", {}, shape("title", {}, roles[unit]), role));
  }

  // Between kernels and waits a unit runs control code, as long as it has a program.
  const first = Math.min(program.starts[0] ?? Infinity, phases.starts[0] ?? Infinity);
  const last = Math.max(program.lastEnd(Infinity), phases.lastEnd(Infinity));
  const control = { name: "control code", colour: colours.control, ink: INK };
  const idle = { name: "idle", colour: colours.idle, ink: INK };
  return (cycle) => {
    const doing = program.at(cycle)[0]?.kind ?? (first <= cycle && cycle < last ? control : idle);
    set(bar, { fill: doing.colour });
    set(activity, { fill: doing.ink });
    setText(activity, shortened(doing.name, 21));
    setText(phase, shortened(phases.at(cycle)[0]?.kind.name ?? "", 15));
  };
}

// What a buffer is doing at a cycle, and how full it is. A get into a buffer that is still draining has to
// wait for the put, so its progress counts from the end of that.
function bufferState({ fill, work, drain }, cycle) {
  if (work.at(cycle).length) return { state: "in use", colour: "kernel", share: 1 };
  const progress = (events, earliest) => {
    const start = Math.max(events[0].start, Math.min(earliest, cycle));
    return progressOf({ start, end: Math.max(...events.map((event) => event.end)) }, cycle);
  };
  const leaving = drain.at(cycle);
  if (leaving.length) return { state: "draining", colour: "put", share: 1 - progress(leaving, -Infinity) };
  const coming = fill.at(cycle);
  if (coming.length) return { state: "filling", colour: "get", share: progress(coming, drain.lastEnd(cycle)) };
  const holdsData = Math.max(fill.lastEnd(cycle), work.lastEnd(cycle)) > drain.lastEnd(cycle);
  return holdsData ? { state: "full", colour: "full", share: 1 } : { state: "empty", colour: "empty", share: 0 };
}

// A row for each buffer of a local store: its name, and a bar that fills and drains.
function drawBuffers(group, top, unit, { buffers, useTrackOf, colours }) {
  const shown = buffers[unit] ?? [];
  const pitch = Math.min((BOX.height - top - 4) / shown.length, 22);
  const barWidth = 58;
  const left = BOX.width - PAD - barWidth;
  return shown.map(({ name, size }, number) => {
    const y = top + number * pitch;
    const place = { x: left, y: y + 1, height: pitch - 3 };
    const tracks = Object.fromEntries(["fill", "work", "drain"].map((use) => [use, useTrackOf(`${unit} ${number} ${use}`)]));
    const bar = shape("rect", { ...place, "data-buffer": `${unit} ${name}` });
    const title = shape("title", {}, size ? `${name}: ${formatBytes(size)}` : name);
    const label = caption(PAD, y + pitch / 2 + 3.5, shortened(name, 16), { "font-size": 11.5 });
    const frame = shape("rect", { ...place, width: barWidth, fill: colours.empty, stroke: "#b4bdc7" });
    group.append(shape("g", {}, title, label, frame, bar));
    return (cycle) => {
      const { state, colour, share } = bufferState(tracks, cycle);
      set(bar, { width: (barWidth * share).toFixed(1), fill: colours[colour], "data-state": state });
    };
  });
}

// Main memory: how many commands are reading it, and how many are writing it.
function drawMemory(group, { transfers, colours }) {
  group.append(caption(PAD, 18, "main memory", { "font-size": 15, "font-weight": 700 }));
  const sides = [
    { end: "source", verb: "reading", colour: colours.get, top: 42 },
    { end: "target", verb: "writing", colour: colours.put, top: 82 },
  ];
  return sides.map(({ end, verb, colour, top }) => {
    const text = caption(PAD, top, "");
    const marks = shape("path", { fill: colour });
    group.append(text, marks);
    return (cycle) => {
      const count = transfers.at(cycle).filter(({ kind }) => kind[end] === "memory").length;
      const pitch = Math.min(INNER_WIDTH / count, 10);
      const mark = (_, at) => `M${PAD + at * pitch} ${top + 6}h${0.8 * pitch}v14h${-0.8 * pitch}z`;
      setText(text, `${count} DMA${count === 1 ? "" : "s"} ${verb}`);
      set(marks, { d: Array.from({ length: count }, mark).join("") });
    };
  });
}

// Draws the box of a stop, and returns its group with the functions that update it.
function drawStop({ name, left, top, width }, run) {
  const group = shape("g", { transform: `translate(${left} ${top})` });
  const units = run.units.filter((unit) => unit === name || (name === "ppe" && unit.startsWith("ppe")));
  const box = shape("rect", { width, height: BOX.height, rx: 7, fill: "#fff", stroke: INK, "stroke-width": 1.2 });
  group.append(box);
  if (name === "memory") return { group, updates: drawMemory(group, run) };
  if (!units.length) {
    const label = { io0: "I/O", io1: "I/O", unused: "" }[name] ?? name;
    set(box, { stroke: "#b4bdc7", "stroke-dasharray": "5 4" });
    group.append(caption(width / 2, BOX.height / 2 + 4, label, { "text-anchor": "middle", fill: "#7a8694" }));
    return { group, updates: [] };
  }
  const updates = units.map((unit, at) => drawUnit(group, at * 56, unit, run));
  return { group, updates: [...updates, ...drawBuffers(group, run.roles[name] ? 60 : 49, name, run)] };
}
