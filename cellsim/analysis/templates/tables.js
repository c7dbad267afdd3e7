// Fills the solution's tables, a page of rows at a time. Every name enters the page as text.

const FIRST_ROWS = 12;

function showTable(frame, rows) {
  const header = frame.querySelectorAll("th");
  const body = frame.querySelector("tbody");
  const count = frame.querySelector("output");
  const more = frame.querySelector("button");
  const filter = frame.querySelector("input");
  let shown = FIRST_ROWS;

  function cell(text, column) {
    const made = element("td", text);
    made.style.textAlign = header[column].style.textAlign;
    return made;
  }

  function fill() {
    const wanted = filter.value.toLowerCase();
    const found = rows.filter((row) => row[0].toLowerCase().includes(wanted));
    body.replaceChildren();
    for (const row of found.slice(0, shown)) body.append(element("tr", ...row.map(cell)));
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
}

document.querySelectorAll("#solution .columns > div").forEach((frame, at) => showTable(frame, data.tables[at]));
