// The form: the menu of subjects, and a control for each option that the server has described.

const MOST_SLIDER_STEPS = 32;

function fillMenu() {
  const groups = new Map();
  for (const { word, label, group } of menu.entries) {
    if (!groups.has(group)) groups.set(group, elementWith("optgroup", { label: group }));
    groups.get(group).append(new Option(label, word));
  }
  byId("subject").replaceChildren(...groups.values());
}

function showSubject({ subject, text }) {
  const entry = entryOf(subject);
  byId("subject").value = entry?.word;
  Object.assign(byId("word"), { hidden: !entry?.pattern, title: entry?.pattern ?? "", value: subject });
  byId("text").hidden = !entry?.text;
  if (byId("text").value !== text) byId("text").value = text;
}

function inputFor({ kind, choices, least, most, step }) {
  if (choices.length) return element("select", ...choices.map((choice) => new Option(choice)));
  if (kind === "bool") return elementWith("input", { type: "checkbox" });
  const slides = kind === "int" && least !== null && most !== null && (most - least) / step <= MOST_SLIDER_STEPS;
  return elementWith("input", { type: slides ? "range" : "number", step: kind === "int" ? step : "any" });
}

// `change` is given the option's name and its new word.
function makeControl(control, change) {
  const input = Object.assign(inputFor(control), { id: `option-${control.name}` });
  const label = elementWith("label", { htmlFor: input.id }, control.label);
  const field = element("span", input);
  if (input.type === "range") {
    field.append(elementWith("output", { ariaHidden: true }));
    input.oninput = () => (field.lastChild.value = input.value);
  } else if (control.unit) {
    field.append(element("small", control.unit));
  }
  input.onchange = () => change(control.name, String(input.type === "checkbox" ? input.checked : input.value));
  return elementWith("div", { className: "control" }, label, field);
}

let shownForm = "";

// The controls are made anew only if the set of them has changed, so that the keyboard keeps its place.
function showControls(controls, { options }, change) {
  const shown = controls.filter(({ name, choices }) => choices.length !== 1 || name in options);
  const form = JSON.stringify(shown.map(({ name, kind, choices, least, most }) => [name, kind, choices, least, most]));
  const folded = ({ name }) => name in options && byId(`option-${name}`)?.closest("details:not([open])");
  if (form !== shownForm || shown.some(folded)) {
    const focused = document.activeElement.id;
    for (const place of ["run", "more", "machine"]) byId(`${place}-controls`).replaceChildren();
    for (const control of shown) {
      const place = control.place === "more" && control.name in options ? "run" : control.place;
      byId(`${place}-controls`).append(makeControl(control, change));
    }
    if (focused.startsWith("option-")) byId(focused)?.focus();
    shownForm = form;
  }
  for (const { name, help, least, most, value, placeholder } of shown) {
    const input = byId(`option-${name}`);
    const row = input.closest(".control");
    row.title = help;
    row.classList.toggle("changed", name in options);
    if (input.type === "checkbox") input.checked = value;
    else Object.assign(input, { min: least ?? "", max: most ?? "", placeholder, value: options[name] ?? value ?? "" });
    input.oninput?.();
  }
}
