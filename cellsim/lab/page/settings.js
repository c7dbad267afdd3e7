// The settings of a run, and the address that holds them.
//
// Settings are { subject, options, text }. An option's value is a word, as on a command line. An address
// ends in #SUBJECT?NAME=VALUE&..., and the names that begin with "lab." are the page's own.

const menu = JSON.parse(byId("menu").textContent);

function settingsOf(subject, options = {}, text = "") {
  return { subject, options, text };
}

// The same settings with some options changed. An empty value restores an option's default.
function withOptions(settings, changes) {
  const entries = Object.entries({ ...settings.options, ...changes }).filter(([, word]) => word !== "");
  return { ...settings, options: Object.fromEntries(entries) };
}

function toAddress({ subject, options, text }, extras = {}) {
  const own = Object.entries({ ...extras, text }).filter(([, value]) => value);
  const sorted = Object.entries(options).sort();
  const query = new URLSearchParams([...sorted, ...own.map(([name, value]) => [`lab.${name}`, value])]).toString();
  const readable = encodeURIComponent(subject).replace(/%3A|%2C|%3D/g, decodeURIComponent);
  return query ? `${readable}?${query}` : readable;
}

function fromAddress(address) {
  const [head, ...rest] = address.split("?");
  const pairs = [...new URLSearchParams(rest.join("?"))];
  const isOwn = ([name]) => name.startsWith("lab.");
  const extras = Object.fromEntries(pairs.filter(isOwn).map(([name, value]) => [name.slice(4), value]));
  const options = Object.fromEntries(pairs.filter((pair) => !isOwn(pair)));
  // Unlike decodeURIComponent, this takes an address that has been cut short.
  const subject = new URLSearchParams(`subject=${head}`).get("subject");
  return { settings: settingsOf(subject, options, extras.text), extras };
}

const sameSettings = (first, second) => toAddress(first) === toAddress(second);

// The line of the menu for a subject. A generator's line stands for all its sizes.
function entryOf(subject) {
  const generator = (word) => word.split(":")[0];
  return menu.entries.find(({ word, pattern }) => (pattern ? generator(word) === generator(subject) : word === subject));
}

// A few words on how a run differs from another, such as "buffers 3".
function differenceOf(run, other) {
  const parts = run.settings.subject === other.settings.subject ? [] : [entryOf(run.settings.subject)?.text ? "typed in" : run.settings.subject];
  if (!parts.length && run.settings.text !== other.settings.text) parts.push("another text");
  for (const { name, label, value, placeholder } of run.controls) {
    const theirs = other.controls.find((control) => control.name === name);
    const given = name in run.settings.options || name in other.settings.options;
    if (given && theirs?.value !== value) parts.push(`${label} ${value ?? placeholder}`);
  }
  return parts.join(", ");
}
