// The card of a lesson. It first asks for a prediction, and then gives the answer that the runs have given.

const paragraph = (text, properties = {}) => elementWith("p", properties, text);

function lessonSettings({ subject, options, text }, change = {}) {
  return settingsOf(subject, { ...options, ...change }, text);
}

function fillLessons() {
  const choices = menu.lessons.map(({ name, title }, at) => new Option(`${at + 1}. ${title}`, name));
  byId("lessons").replaceChildren(new Option("Lessons…", ""), ...choices);
}

function showCard(lesson, ...content) {
  byId("lessons").value = lesson?.name ?? "";
  byId("lesson").hidden = !lesson;
  byId("lesson").replaceChildren(...(lesson ? [element("h3", lesson.title), ...content] : []));
  document.querySelector("aside").scrollTop = 0;
}

// `predict` is given the number of the student's choice.
function showQuestion(lesson, predict) {
  const choices = lesson.choices.map((text, number) => button(text, () => predict(number), { className: "choice" }));
  showCard(lesson, paragraph(lesson.introduction), paragraph(lesson.question, { className: "question" }), ...choices);
}

// `open` is given the next lesson, or null.
function showAnswer(lesson, predicted, { choice, explanation }, open) {
  const right = predicted === choice;
  const opening = right ? "You were right" : "Not quite. The answer is";
  const verdict = paragraph(`${opening}: ${lesson.choices[choice].replace(/^./, (first) => first.toLowerCase())}.`, { className: `verdict ${right ? "right" : "wrong"}`, tabIndex: -1 });
  const next = menu.lessons[menu.lessons.indexOf(lesson) + 1];
  const buttons = [button("Close", () => open(null))];
  if (next) buttons.unshift(button("Next lesson", () => open(next), { className: "primary" }));
  const further = paragraph(lesson.further, { className: "further" });
  showCard(lesson, verdict, paragraph(explanation), further, elementWith("div", { className: "controls" }, ...buttons));
  verdict.focus({ preventScroll: true });
}
