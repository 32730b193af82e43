// Charts over time. The drawing stretches to the page's width; the text is HTML, so it does not.

const MOST_TICKS = 8;

function drawn(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return fill(element, children);
}

// Round values from `bottom` to just above `highest`.
function gridValues(bottom, highest) {
  const rough = (highest - bottom || 1) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const count = Math.max(Math.ceil((highest - bottom) / step), 1);
  return Array.from({ length: count + 1 }, (_, place) => bottom + place * step);
}

// Each point has a `name`, and a whole `x` that counts from 0 and rises. `shapes` gets the height
// of a value. The point under the pointer, or reached by the arrow keys, is put into words.
function chart({ title, points, bottom = 0, highest, shapes, describe, first, axis }) {
  const span = points.at(-1).x + 1;
  const grid = gridValues(bottom, highest);
  const height = (value) => (value - bottom) / (grid.at(-1) - bottom);
  const across = (point) => `${(100 * (point.x + 0.5)) / span}%`;
  const [readout, marker] = [h("p.readout.small", { "aria-live": "polite" }), h("div.marker")];
  let current;
  const show = (point) => {
    current = point;
    marker.style.left = across(point);
    fill(readout, describe(point));
  };
  const onpointermove = ({ clientX, currentTarget }) => {
    const { left, width } = currentTarget.getBoundingClientRect();
    const distance = (point) => Math.abs(point.x + 0.5 - (span * (clientX - left)) / width);
    show(points.reduce((best, point) => (distance(point) < distance(best) ? point : best)));
  };
  const onkeydown = ({ key }) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[key] ?? 0;
    show(points[points.indexOf(current) + move] ?? current);
  };
  const gridLine = (value) => {
    const label = value.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 4 });
    return h("div.rule", { style: { bottom: `${100 * height(value)}%` } }, h("span", label));
  };
  const frame = { viewBox: `0 0 ${span} 1`, preserveAspectRatio: "none" };
  const upright = drawn("g", { transform: "matrix(1 0 0 -1 0 1)" }, shapes(height));
  show(first);
  return h(
    "figure",
    h("h3", title),
    readout,
    h(
      "div.plot",
      { tabindex: 0, role: "img", "aria-label": title, onpointermove, onpointerdown: onpointermove, onkeydown },
      grid.map(gridLine),
      drawn("svg", frame, upright),
      marker,
      ticks(points, span, across),
    ),
    axis && h("p.axis.small.muted", axis),
  );
}

// Long names get fewer ticks, and a narrow screen shows every other one.
function ticks(points, span, across) {
  const text = (point) => point.tick ?? point.name;
  const longest = most(points, (point) => text(point).length);
  const gap = span / (longest <= 3 ? 2 * MOST_TICKS : longest <= 7 ? MOST_TICKS : MOST_TICKS / 2);
  const chosen = [];
  for (const point of points) if (!chosen.length || point.x - chosen.at(-1).x >= gap) chosen.push(point);
  const crowded = chosen.length * (longest + 2) > 40;
  return chosen.map((point, place) =>
    h(crowded && place % 2 ? "span.tick.wide" : "span.tick", { style: { left: across(point) } }, text(point)),
  );
}

// Columns of sales, with lost sales on top. It opens on the point that lost most.
function lossColumns(title, points, axis) {
  const lost = (point) => point.demand - point.sales;
  const margin = points.at(-1).x < 100 ? 0.1 : 0;
  const column = (x, low, high) => `M${x + margin} ${low}V${high}H${x + 1 - margin}V${low}Z`;
  const shapes = (height) => {
    const layer = (kind, onSale, low, high) => {
      const own = points.filter((point) => Boolean(point.onSale) === onSale);
      const d = own.map((point) => column(point.x, height(low(point)), height(high(point)))).join("");
      return own.length > 0 && drawn("path", { class: onSale ? `${kind} pale` : kind, d });
    };
    const [sales, top] = [(point) => point.sales, (point) => Math.max(point.demand, point.sales)];
    return [false, true].map((onSale) => [layer("sold", onSale, () => 0, sales), layer("lost", onSale, sales, top)]);
  };
  const describe = (point) => [
    h("strong", point.label ?? point.name),
    `: sales ${quantity(point.sales)}, lost sales ${quantity(lost(point))}`,
    point.onSale && " so far",
    point.days && " a day",
    point.demand > 0 && ` (${percent(lost(point) / point.demand)} of demand)`,
    point.days > 1 && `, and ${quantity(lost(point) * point.days)} lost over its ${quantity(point.days)} days`,
  ];
  const first = points.reduce((worst, point) => (lost(point) > lost(worst) ? point : worst));
  const highest = most(points, (point) => Math.max(point.sales, point.demand));
  return chart({ title, points, highest, shapes, describe, first, axis });
}

function trace(points, height, key) {
  return points.map((point) => `${point.x + 0.5},${height(point[key])}`).join(" ");
}

function line(kind, points, height, key) {
  return drawn("polyline", { class: kind, points: trace(points, height, key) });
}

function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

// "7 days before departure", or "Booking period 3".
function periodLabel(name, periodName) {
  if (periodName !== "days before departure") return `${capitalised(periodName)} ${name}`;
  return `${name} ${name === "1" ? "day" : "days"} before departure`;
}
