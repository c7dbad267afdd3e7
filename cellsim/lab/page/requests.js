// Requests to the server, which server.py describes. One piece of work goes on at a time.

const PATIENCE_MS = 250; // shorter work shows no progress, so that the page stays calm

async function* linesOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = chunk.value.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

// Returns the result of a request. `hear` is given each line before that.
async function post(path, content, signal, hear = () => {}) {
  const body = new Blob([JSON.stringify(content)], { type: "application/json" });
  if (body.size > menu.mostBytes) throw new Error(`the lab takes settings of at most ${grouped(menu.mostBytes)} bytes`);
  const gone = new Error("the server does not answer; start `cellsim lab` again");
  const response = await fetch(path, { method: "POST", body, signal }).catch(() => Promise.reject(gone));
  if (!response.ok) throw new Error(await response.text());
  let last = {};
  for await (last of linesOf(response)) {
    signal.throwIfAborted();
    if (last.progress) byId("progress").textContent = last.progress;
    hear(last);
  }
  signal.throwIfAborted();
  if (!last.result) throw last.error ? new Error(last.error) : gone;
  return last.result;
}

// Runs some settings. A brief run has figures, but no events.
async function fetchRun(settings, signal, { brief = false, hear = () => {} } = {}) {
  const run = { settings };
  const result = await post(brief ? "run?brief" : "run", settings, signal, (line) => {
    run.controls ??= line.controls;
    run.command ??= line.command;
    hear(line);
  });
  return { ...run, ...result };
}

let working = null;

// Cancels the work in progress, and does `task`. Its failure or cancellation is shown, and can be tried again.
async function work(task) {
  working?.abort();
  const own = (working = new AbortController());
  const timer = setTimeout(() => (byId("busy").hidden = false), PATIENCE_MS);
  byId("failure").hidden = true;
  document.body.dataset.state = "running";
  let failure = null;
  try {
    await task(own.signal);
  } catch (error) {
    failure = own.signal.aborted ? "The run was cancelled." : `No result: ${error.message}`;
  }
  clearTimeout(timer);
  if (working !== own) return;
  byId("busy").hidden = true;
  byId("failure").hidden = !failure;
  byId("failure").firstChild.textContent = failure;
  byId("again").onclick = () => work(task);
  document.body.dataset.state = failure ? "failed" : "ready";
}

byId("cancel").onclick = () => working.abort();
