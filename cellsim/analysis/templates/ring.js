// Where the stops of the ring lie in the picture of the chip, and the way that a transfer takes between two.
// As on the die, the stops are in two rows, and run anticlockwise from the bottom left.

const BOX = { width: 176, narrow: 44, height: 118, gap: 8 };
const BUS_HEIGHT = 88;
const LINE_INSETS = { anticlockwise: 16, clockwise: 32 }; // from the boxes to the line of each direction

class Ring {
  // `names` says what is at each stop. A column in which nothing runs is narrow.
  constructor(names, rings, inUse) {
    this.names = names;
    this.oneWay = rings === 1;
    this.stops = [];
    let left = 1;
    for (let bottom = 0; bottom < names.length / 2; bottom++) {
      const top = names.length - 1 - bottom;
      const width = inUse(names[bottom]) || inUse(names[top]) ? BOX.width : BOX.narrow;
      const column = { left, width, middle: left + width / 2 };
      this.stops[top] = { ...column, name: names[top], top: 1, edge: 1 + BOX.height, inward: 1 };
      const lower = 1 + BOX.height + BUS_HEIGHT;
      this.stops[bottom] = { ...column, name: names[bottom], top: lower, edge: lower, inward: -1 };
      left += width + BOX.gap;
    }
    this.width = left - BOX.gap + 1;
    this.height = 2 * BOX.height + BUS_HEIGHT + 2;
    this.routes = new Map();
  }

  // Both of the PPE's threads are at one stop.
  stopOf(unit) {
    return this.names.indexOf(unit.startsWith("ppe") ? "ppe" : unit);
  }

  // The point at which a stop joins the line of a direction.
  junction(number, direction) {
    const { middle, edge, inward } = this.stops[number];
    return [middle, edge + inward * LINE_INSETS[direction]];
  }

  // The points after the junction of stop `from`, up to that of its neighbour `to`.
  hop(from, to, direction) {
    const [x, y] = this.junction(from, direction);
    const end = this.junction(to, direction);
    if (y === end[1]) return [end];
    const outward = x === this.stops[0].middle ? -1 : 1;
    const radius = Math.abs(end[1] - y) / 2;
    return Array.from({ length: 10 }, (_, step) => {
      const angle = (Math.PI * (step + 1)) / 10;
      return [x + 0.7 * outward * radius * Math.sin(angle), y + ((end[1] - y) * (1 - Math.cos(angle))) / 2];
    });
  }

  // The points of the line from a stop, over so many hops.
  line(first, hops, direction) {
    const count = this.stops.length;
    const stride = direction === "clockwise" ? count - 1 : 1;
    const points = [this.junction(first, direction)];
    for (let stop = first; hops > 0; hops--, stop = (stop + stride) % count) {
      points.push(...this.hop(stop, (stop + stride) % count, direction));
    }
    return points;
  }

  // The shorter way from one unit's box to another's.
  route(source, target) {
    const key = `${source} ${target}`;
    if (!this.routes.has(key)) {
      const count = this.stops.length;
      const first = this.stopOf(source);
      const last = this.stopOf(target);
      const hops = (last - first + count) % count;
      const line = this.oneWay || 2 * hops <= count ? this.line(first, hops, "anticlockwise") : this.line(first, count - hops, "clockwise");
      const port = (stop) => [this.stops[stop].middle, this.stops[stop].edge];
      this.routes.set(key, new Route([port(first), ...line, port(last)]));
    }
    return this.routes.get(key);
  }
}

const pathThrough = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

class Route {
  constructor(points) {
    this.points = points;
    this.path = pathThrough(points);
    this.distances = [0];
    for (let at = 1; at < points.length; at++) {
      const length = Math.hypot(points[at][0] - points[at - 1][0], points[at][1] - points[at - 1][1]);
      this.distances.push(this.distances[at - 1] + length);
    }
  }

  // The point at a share of the way, which is from 0 up to but not including 1.
  pointAt(share) {
    const distance = share * this.distances.at(-1);
    const next = countUpTo(this.distances, distance);
    const part = (distance - this.distances[next - 1]) / (this.distances[next] - this.distances[next - 1]);
    return this.points[next - 1].map((value, axis) => value + part * (this.points[next][axis] - value));
  }
}
