// Events, and routes that began or ended.

function eventsSection({ events }) {
  if (!events) return null;
  const rows = toRows(events.columns);
  const change = (share) => (share >= 0.005 ? "+" : "") + percent(share, 0);
  const when = ({ first, last, isPast }) => [
    first === last ? dateText(first) : `${dateText(first, "day")} to ${dateText(last)}`,
    isPast && h("span.muted", ", past"),
  ];
  const columns = [
    { title: "Event", kind: "name", show: (row) => row.name },
    rows.some((row) => row.place) && { title: "Where", kind: "name", show: (row) => row.place || "Everywhere" },
    { title: "When", kind: "when", show: when },
    { title: "Demand", kind: "number", show: (row) => (!row.effect && row.low === null ? "not yet seen" : change(row.effect)) },
    { title: "95% range", kind: "number", show: (row) => (row.low === null ? MISSING : `${change(row.low)} to ${change(row.high)}`) },
  ];
  return card(
    "events",
    "Events and holidays",
    h(
      "p.muted",
      "How much each changes demand on its own days. Forecasts allow for it, unless the history has not yet seen it.",
      events.events > rows.length && ` These are the nearest ${rows.length} of ${fixed(events.events, 0)}.`,
    ),
    table(columns, rows, "table.compact.stacked"),
  );
}

function routesSection({ routes }, browser) {
  if (!routes) return null;
  const list = (id, title, dateTitle, meaning) => {
    const [{ markets }, rows] = [routes[id], toRows(routes[id].columns)];
    const columns = [
      { title: "Market", kind: "name", show: (row) => browser.link(row.name) },
      { title: dateTitle, kind: "number", show: (row) => dateText(row.day) },
      { title: "Sales", kind: "number", show: (row) => fixed(row.sales, 0) },
    ];
    const note = h("p.small.muted", meaning, markets > rows.length && ` These are the latest ${rows.length}.`);
    return markets > 0 && h("div", { id }, h("h3", `${title}: ${counted(markets)}`), note, table(columns, rows, "table.compact"));
  };
  return card(
    "routes",
    "New and ended routes",
    h(
      "div.columns",
      list("new", "New", "First departure", "Their figures rest on a shorter history than the rest."),
      list("ended", "Ended", "Last departure", "If one still flies, its rows are missing from the input."),
    ),
  );
}
