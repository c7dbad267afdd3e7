// A run's events, and the search for those of one cycle. cellsim/analysis/report/scene.py packs them.

function unpack({ kinds, events }) {
  const list = [];
  for (let at = 0; at < events.length; at += 3) {
    list.push({ kind: kinds[events[at]], start: events[at + 1], end: events[at + 1] + events[at + 2] });
  }
  return list;
}

// How many of some ascending numbers are at most `value`.
function countUpTo(ascending, value) {
  let low = 0;
  let high = ascending.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (ascending[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

// Events in the order of their starts. They may overlap.
class Track {
  constructor(events) {
    this.events = events;
    this.starts = events.map((event) => event.start);
    // The latest end so far tells a search how far back an event can still be going on.
    let latest = -Infinity;
    this.reach = events.map((event) => (latest = Math.max(latest, event.end)));
  }

  // The events that are going on at a cycle, the oldest first.
  at(cycle) {
    const candidates = this.events.slice(countUpTo(this.reach, cycle), countUpTo(this.starts, cycle));
    return candidates.filter((event) => event.end > cycle);
  }

  // The latest end of the events that have begun by a cycle.
  lastEnd(cycle) {
    return this.reach[countUpTo(this.starts, cycle) - 1] ?? -Infinity;
  }
}

// Sorts events into tracks by a key of their kind, and returns the function that gives a key's track.
function tracksBy(events, keyOf) {
  const lists = new Map();
  for (const event of events) {
    const key = keyOf(event.kind);
    if (!lists.has(key)) lists.set(key, []);
    lists.get(key).push(event);
  }
  return (key) => new Track(lists.get(key) ?? []);
}

// How far an event has got at a cycle, from 0 to 1.
const progressOf = (event, cycle) => (cycle - event.start) / (event.end - event.start);
