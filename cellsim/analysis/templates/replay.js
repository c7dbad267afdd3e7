// The replay: one cycle, which the picture of the chip, the slider and the timeline's cursor all show.

const SPEEDS = [1 / 16, 1 / 4, 1 / 2, 1, 2, 4, 16, 64];
const TYPICAL_EVENT_SECONDS = 0.8; // on the screen, at the usual speed
const LONGEST_FRAME_SECONDS = 0.1; // after a longer gap, as in a hidden tab, the replay does not leap ahead
const VIEW_SECONDS = 30; // of playing at the usual speed, that a compact timeline shows at first

// The length of a typical event: half of all the events' time is spent in longer ones.
function typicalLength(events) {
  const lengths = Float64Array.from(events, ({ start, end }) => end - start).sort();
  let rest = lengths.reduce((sum, length) => sum + length, 0) / 2;
  return lengths.find((length) => (rest -= length) <= 0) ?? Infinity;
}

// The speed, in cycles a second, at which the eye can follow both kernels and messages.
function usualSpeed(timeline, events) {
  const kernel = typicalLength(events.filter(({ kind }) => kind.detail === "kernel"));
  const messages = timeline.chip ? unpack(timeline.chip.messages).map(({ start, end }) => end - start) : [];
  const message = Float64Array.from(messages).sort()[messages.length >> 1] ?? Infinity;
  const speed = Math.min(Math.min(kernel, message) / TYPICAL_EVENT_SECONDS, (timeline.end - timeline.start) / 10);
  return Math.max(+speed.toPrecision(1), 16);
}

// Shows a run in the elements of replay.html. `moment` is where to begin, as a share of the timeline.
function showReplay(timeline, { compact = false, moment = 0 } = {}) {
  const events = unpack(timeline);
  const chip = timeline.chip && drawChip(timeline, events);
  byId("picture").replaceChildren(...(chip ? [chip.picture] : []));
  byId("transport").hidden = !chip;
  const strip = showTimeline(timeline, seek, compact);
  const moments = Float64Array.from(events.flatMap(({ start, end }) => [start, end])).sort();
  const speed = usualSpeed(timeline, events);
  let cycle = timeline.start + Math.floor(moment * (timeline.end - timeline.start));
  let frame = null;

  function seek(wanted) {
    cycle = clamp(wanted, timeline.start, timeline.end);
    chip?.show(Math.floor(cycle));
    strip.follow(cycle);
    byId("position").value = Math.floor(cycle);
    byId("cycle").value = `cycle ${grouped(Math.floor(cycle))}`;
  }

  function play() {
    if (cycle >= timeline.end) seek(timeline.start);
    let before = null;
    const advance = (now) => {
      const seconds = Math.min((now - (before ?? now)) / 1000, LONGEST_FRAME_SECONDS);
      before = now;
      seek(cycle + seconds * byId("speed").value);
      if (cycle < timeline.end) frame = requestAnimationFrame(advance);
      else pause();
    };
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(advance);
    byId("play").textContent = "Pause";
  }

  function pause() {
    cancelAnimationFrame(frame);
    frame = null;
    byId("play").textContent = "Play";
  }

  // Goes to the next cycle at which an event begins or ends, or to the one before.
  function step(forward) {
    pause();
    const now = Math.floor(cycle);
    seek(forward ? (moments[countUpTo(moments, now)] ?? Infinity) : (moments[countUpTo(moments, now - 1) - 1] ?? 0));
  }

  const choices = SPEEDS.map((factor) => new Option(`${grouped(factor * speed)} cycles/s`, factor * speed, false, factor === 1));
  byId("speed").replaceChildren(...choices);
  byId("play").onclick = () => (frame === null ? play() : pause());
  byId("step").onclick = () => step(true);
  byId("step-back").onclick = () => step(false);
  byId("save-chip").onclick = () => saveFigure(chip.picture, "chip");
  const slider = Object.assign(byId("position"), { min: timeline.start, max: timeline.end });
  slider.oninput = () => seek(Number(slider.value));
  // The slider's own step is one cycle, which is too small for a key.
  slider.onkeydown = (event) => {
    const direction = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1 }[event.key];
    if (!direction) return;
    event.preventDefault();
    seek(cycle + (direction * byId("speed").value) / 4);
  };
  if (compact) strip.view(cycle, 0.2, VIEW_SECONDS * speed);
  seek(cycle);

  function close() {
    pause();
    strip.close();
  }
  const reached = () => (cycle - timeline.start) / (timeline.end - timeline.start || 1);
  return { play, pause, close, reached, isPlaying: () => frame !== null };
}

// J, K and L work as in a video player, unless the user is typing.
document.addEventListener("keydown", (event) => {
  const control = byId({ j: "step-back", k: "play", l: "step" }[event.key]);
  const typing = event.target.matches("textarea, select, input:not([type=range], [type=checkbox])");
  if (control?.offsetParent && !typing && !event.ctrlKey && !event.metaKey && !event.altKey) control.click();
});
