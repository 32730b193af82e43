// Building the page. Text only ever enters it as text nodes, so no name can become markup.

// h("td.number", {title: "..."}, children...). The attributes are optional, and a child that is
// false or null is left out.
function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(element.style, value);
    else if (name.startsWith("on")) element[name] = value;
    else if (value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === ""));
  return element;
}

function card(id, title, ...children) {
  return h("section.card", { id }, h("h2", title), children);
}

function tiles(...entries) {
  const tile = ([label, value, ...notes]) =>
    h("div.tile", h("dt", label), h("dd.value", value), notes.map((note) => note && h("dd.small", note)));
  return h("dl.tiles", entries.filter(Boolean).map(tile));
}

// Parts are [class, amount]. An amount of `whole` fills the width.
function bar(whole, ...parts) {
  const width = (amount) => `${(100 * Math.max(amount ?? 0, 0)) / (whole || 1)}%`;
  const part = ([kind, amount]) => h(`span.${kind}`, { style: { width: width(amount) } });
  return h("div.bar", parts.map(part));
}

function legend(...entries) {
  const entry = ([kind, label]) => h("span", h(`span.swatch.${kind}`), label);
  return h("p.legend", entries.filter(Boolean).map(entry));
}

// A column is {title, kind, show(row)}, where kind holds the classes of its cells.
function table(columns, rows, selector = "table") {
  const kept = columns.filter(Boolean);
  const head = h("tr", kept.map((column) => h(`th.${column.kind}`, column.title)));
  const body = rows.map((row) => h("tr", cells(kept, row)));
  return h("div.scroll", h(selector, h("thead", head), h("tbody", body)));
}

function cells(columns, row) {
  return columns.map((column) => h(`td.${column.kind}`, column.show(row)));
}

// The data holds tables by column, which is smaller.
function toRows(columns) {
  const names = Object.keys(columns);
  return columns[names[0]].map((_, index) => {
    const row = { index };
    for (const name of names) row[name] = columns[name][index];
    return row;
  });
}
