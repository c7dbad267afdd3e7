// The state of the page, and what each of the user's actions does to it.

const TYPING_PAUSE_MS = 700;
const OPENING = settingsOf(menu.first ?? "triad", menu.first ? {} : { size: "131072", work: "4" });

const state = {
  settings: OPENING,
  run: null, // the last run that has finished
  pinned: null,
  view: "watch",
  lesson: null,
  replay: null,
  drawn: new Set(), // the views that show `run`; the others are drawn when they are opened
};

function writeAddress() {
  const { settings, view, lesson, pinned } = state;
  const extras = { view: view === "watch" ? "" : view, lesson: lesson?.name, pin: pinned && toAddress(pinned.settings) };
  history.replaceState(null, "", `#${toAddress(settings, extras)}`);
}

// The views

// A new run takes over the place that the last one had reached, as a share of its length.
function drawReplay({ timeline }) {
  const wasPlaying = state.replay?.isPlaying();
  const moment = state.lesson?.moment ?? state.replay?.reached() ?? 0;
  state.replay?.close();
  state.replay = showReplay(timeline, { compact: true, moment: moment < 1 ? moment : 0 });
  if (wasPlaying) state.replay.play();
}

// A run without data for a panel may say why. The panel then offers the subject that is typed in.
function drawPanel(name, content) {
  const root = byId(`view-${name}`);
  if (typeof content === "object") return panels[name](root, content);
  const typed = menu.entries.find((entry) => entry.text);
  const cause = content ?? "a workload has nothing to show in this view";
  const offer = button("Open a small example", () => change(settingsOf(typed.word, { spes: "3" }, typed.text)));
  root.replaceChildren(elementWith("p", { className: "absent" }, `${cause[0].toUpperCase()}${cause.slice(1)}.`, offer));
}

function showView(view = state.view) {
  const { run } = state;
  state.view = view;
  for (const tab of document.querySelectorAll("[role=tab]")) {
    const chosen = tab.dataset.view === view;
    Object.assign(tab, { ariaSelected: chosen, tabIndex: chosen ? 0 : -1 });
    byId(`view-${tab.dataset.view}`).hidden = !chosen || !run;
  }
  byId("bottleneck").hidden = view !== "watch"; // the comparison has each run's own sentence
  if (view !== "watch") state.replay?.pause();
  writeAddress();
  if (!run || state.drawn.has(view)) return;
  state.drawn.add(view);
  if (view === "watch") {
    drawReplay(run);
  } else if (view === "compare") {
    showComparison(run, state.pinned, () => pin(null));
    showScaling(run);
  } else {
    drawPanel(view, run.panels[view]);
  }
}

function showRun(run) {
  state.run = run;
  state.drawn.clear();
  notePoint(run);
  byId("cycles").textContent = `${grouped(run.cycles)} cycles`;
  byId("facts").textContent = [`${timeOf(run.cycles, run.clock)} without start-up`, ...run.facts].join(" · ");
  byId("bottleneck").textContent = run.bottleneck;
  byId("warnings").textContent = run.warnings.length ? `Note: ${run.warnings.join("; ")}.` : "";
  byId("warnings").hidden = !run.warnings.length;
  byId("results").classList.remove("stale");
  pin(state.pinned);
}

function pin(run) {
  state.pinned = run;
  state.drawn.delete("compare");
  const isPinned = run && sameSettings(run.settings, state.run.settings);
  Object.assign(byId("pin"), { disabled: false, ariaPressed: Boolean(isPinned), textContent: isPinned ? "Pinned" : "Pin this run" });
  showView();
}

// Running

// Puts some settings in the form, runs them, and shows the run.
async function runSettings(settings, signal) {
  state.settings = settings;
  showSubject(settings);
  writeAddress();
  byId("results").classList.add("stale");
  byId("pin").disabled = true;
  byId("command").textContent = "";
  const hear = ({ controls, command }) => {
    if (controls) showControls(controls, settings, changeOption);
    if (command) byId("command").textContent = command;
  };
  showRun(await fetchRun(settings, signal, { hear }));
}

const change = (settings) => work((signal) => runSettings(settings, signal));

// The options that still apply when the subject or the method changes: those of the machine.
function machineOptions() {
  return Object.fromEntries(Object.entries(state.settings.options).filter(([name]) => name === "machine" || name.includes(".")));
}

function changeOption(name, word) {
  const { subject, options, text } = state.settings;
  const kept = name === "method" ? { ...machineOptions(), max_iterations: options.max_iterations ?? "" } : options;
  change(withOptions(settingsOf(subject, kept, text), { [name]: word }));
}

function changeSubject(word) {
  const entry = entryOf(word);
  const alike = entry.family === entryOf(state.settings.subject)?.family;
  showLesson(null);
  change(settingsOf(word, alike ? state.settings.options : machineOptions(), entry.text));
}

// Lessons

function showLesson(lesson) {
  state.lesson = lesson;
  if (lesson) showQuestion(lesson, (predicted) => work((signal) => reveal(lesson, predicted, signal)));
  else showCard(null);
  writeAddress();
}

function openLesson(lesson) {
  showLesson(lesson);
  if (!lesson) return;
  state.pinned = null;
  state.replay?.pause();
  showView(lesson.view);
  change(lessonSettings(lesson));
}

function openNextLesson(lesson) {
  openLesson(lesson);
  (byId("lesson").querySelector(".choice") ?? byId("lessons")).focus();
}

// Pins the lesson's first run, even if the student has moved a control since, and makes the change.
async function reveal(lesson, predicted, signal) {
  const first = lessonSettings(lesson);
  state.pinned = state.run && sameSettings(state.run.settings, first) ? state.run : await fetchRun(first, signal);
  notePoint(state.pinned);
  state.view = lesson.answer_view;
  await runSettings(lessonSettings(lesson, lesson.change), signal);
  const answer = await post(`answer/${lesson.name}`, {}, signal);
  if (state.lesson === lesson) showAnswer(lesson, predicted, answer, openNextLesson);
}

// The address

function openAddress() {
  const { settings, extras } = fromAddress(location.hash.slice(1));
  const lesson = menu.lessons.find(({ name }) => name === extras.lesson) ?? null;
  if (lesson && !settings.subject) return openLesson(lesson);
  state.settings = settings.subject ? settings : OPENING;
  state.pinned = null;
  showLesson(lesson);
  showView(byId(`tab-${extras.view}`) ? extras.view : "watch");
  work(async (signal) => {
    await runSettings(state.settings, signal);
    if (!extras.pin) return;
    const pinned = await fetchRun(fromAddress(extras.pin).settings, signal);
    notePoint(pinned);
    pin(pinned);
  });
}

function listen() {
  let typing = null;
  byId("settings").onsubmit = (event) => event.preventDefault();
  byId("subject").onchange = (event) => changeSubject(event.target.value);
  byId("word").onchange = (event) => change({ ...state.settings, subject: event.target.value.trim() });
  byId("text").oninput = () => {
    state.settings = { ...state.settings, text: byId("text").value };
    clearTimeout(typing);
    typing = setTimeout(() => change(state.settings), TYPING_PAUSE_MS);
  };
  byId("reset").onclick = () => change({ ...state.settings, options: {} });
  byId("lessons").onchange = (event) => openLesson(menu.lessons.find(({ name }) => name === event.target.value) ?? null);
  byId("pin").onclick = () => pin(byId("pin").ariaPressed === "true" ? null : state.run);
  byId("copy").onclick = async () => {
    getSelection().selectAllChildren(byId("command")); // if the browser refuses the clipboard, Ctrl-C will do
    await navigator.clipboard.writeText(byId("command").textContent).catch(() => {});
  };
  const tabs = [...document.querySelectorAll("[role=tab]")];
  tabs.forEach((tab, at) => {
    tab.onclick = () => showView(tab.dataset.view);
    tab.onkeydown = ({ key }) => {
      const neighbour = { ArrowLeft: tabs.at(at - 1), ArrowRight: tabs[(at + 1) % tabs.length] }[key];
      neighbour?.focus();
      neighbour?.click();
    };
  });
  window.onhashchange = openAddress;
}

fillMenu();
fillLessons();
listen();
openAddress();
