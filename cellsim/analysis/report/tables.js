// The caller's tables, a page of rows at a time. Every name enters the page as text.

function element(name, properties = {}, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

const grouped = (number) => Math.round(number).toLocaleString("en-US");

function showTable({ title, header, numeric, rows }) {
  const line = (cells, kind) =>
    element("tr", {}, ...cells.map((cell, at) => element(kind, { className: numeric[at] ? "n" : "" }, cell)));
  const body = element("tbody");
  const count = element("output");
  const more = element("button", { type: "button" }, "Show more");
  const filter = element("input", { type: "search", placeholder: "Find a name", ariaLabel: `Find in ${title}` });
  let shown = data.firstRows;

  function fill() {
    const wanted = filter.value.toLowerCase();
    const found = rows.filter((row) => row[0].toLowerCase().includes(wanted));
    body.replaceChildren();
    for (const row of found.slice(0, shown)) body.append(line(row, "td"));
    count.value = `${grouped(body.children.length)} of ${grouped(found.length)}`;
    more.hidden = shown >= found.length;
  }

  more.onclick = () => {
    shown += Math.min(9 * shown, 5000);
    fill();
  };
  filter.oninput = fill;
  filter.hidden = count.hidden = rows.length <= shown;
  fill();
  return element(
    "div",
    {},
    element("div", { className: "controls" }, element("h3", {}, title), filter),
    element("div", { className: "scroll" }, element("table", {}, element("thead", {}, line(header, "th")), body)),
    element("div", { className: "controls" }, count, more),
  );
}

document.querySelector("#solution .columns")?.append(...data.tables.map(showTable));
