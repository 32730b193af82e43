// Departures that are filling, and the limits or bid prices that were set for them.

const FIRST_FILLING = 10;

function fillingSection({ filling, currency }) {
  if (!filling) return null;
  const rows = toRows(filling.columns);
  const holder = h("div");
  const show = (count) => {
    const more = h("button.control", { onclick: () => show(rows.length) }, `Show all ${rows.length}`);
    fill(holder, fillingTable(rows.slice(0, count), filling.by, currency), count < rows.length && h("p.toolbar", more));
  };
  if (rows.length) show(FIRST_FILLING);
  const unset = `${counted(filling.unset, "departure")} could not be given any. The message in the result's table says why.`;
  return card(
    "filling",
    `${capitalised(filling.by)}s that are filling`,
    h("p.muted", fillingSummary(filling, rows.length), rows.length > 0 && h("span.screen", " Choose one to see why.")),
    filling.unset > 0 && h("p.caution", `${filling.share ? "Limits" : "Bid prices"}: ${unset}`),
    holder,
  );
}

function fillingSummary({ departures, filling, full, share }, shown) {
  const all = counted(departures, "departure");
  if (!share) return `Of ${all} with seats left, these ${shown} have the dearest next seat. Take a booking if its fare covers its legs' bid prices.`;
  return [
    `On ${fixed(filling, 0)} of ${all}, bookings and the demand to come reach ${percent(share, 0)} of the seats.`,
    full > 0 && ` Already full: ${fixed(full, 0)}.`,
    shown > 1 && " First come those with seats left and most demand beyond them.",
    shown < filling && ` The table holds ${shown}.`,
  ];
}

function fillingTable(rows, by, currency) {
  const has = (key) => rows.some((row) => row[key] != null);
  const top = most(rows, (row) => row.booked + Math.max(row.toCome, row.left));
  const chart = ({ booked, toCome, left }) => {
    const fits = Math.min(toCome, left);
    return bar(top, ["sold", booked], ["recaptured", fits], ["no_data", left - fits], ["lost", toCome - fits]);
  };
  const amount = (title, key) => has(key) && { title, kind: "number", show: (row) => quantity(row[key], decimals(rows, key)) };
  const toggle = (row) => {
    const onclick = ({ currentTarget: button }) => {
      const [line, wasOpen] = [button.closest("tr"), button.ariaExpanded === "true"];
      button.ariaExpanded = !wasOpen;
      if (wasOpen) line.nextSibling.remove();
      else line.after(h("tr.reasons", h("td.note", { colspan: line.cells.length }, reasons(row, currency))));
    };
    return h("button.plain.link", { onclick, "aria-expanded": "false" }, row.name);
  };
  const columns = [
    { title: capitalised(by), kind: "name", show: toggle },
    { title: "Departure", kind: "date", show: (row) => row.departure },
    has("toCome") && { title: "", kind: "chart.narrow.wide", show: chart },
    amount("Booked", "booked"),
    amount("Seats left", "left"),
    amount("Demand to come", "toCome"),
    has("classes") && { title: "Cheapest open", kind: "number", show: (row) => cheapestOpen(toRows(row.classes)) },
    has("bidPrice") && { title: inCurrency("Bid price", currency), kind: "number", show: (row) => fixed(row.bidPrice, 0) },
  ];
  const key = [["sold", "Booked"], ["recaptured", "Demand that fits"], ["no_data", "Spare seats"], ["lost", "Demand beyond the seats"]];
  return [table(columns, rows, "table.compact.stacked"), has("toCome") && h("div.wide.after", legend(...key))];
}

// As the scale of a column: whole numbers stay whole, and others get one decimal.
function decimals(rows, key) {
  return rows.every((row) => Number.isInteger(row[key] ?? 0)) ? 1000 : 1;
}

function cheapestOpen(classes) {
  return classes.findLast((each) => each.limit >= 1)?.name ?? "none";
}

function reasons({ classes, explanation, message }, currency) {
  const products = classes ? toRows(classes) : [];
  const explained = products.filter((each) => each.explanation);
  const amount = (title, key) => ({ title, kind: "number", show: (each) => quantity(each[key], decimals(products, key)) });
  const price = (title, key) => ({ title: inCurrency(title, currency), kind: "number", show: (each) => fixed(each[key], 0) });
  const isAdjusted = products.some((each) => each.worth !== null && each.worth !== each.fare);
  const columns = [
    { title: "Class", kind: "name", show: (each) => each.name },
    price("Fare", "fare"),
    isAdjusted && price("Worth", "worth"),
    amount("Booked", "booked"),
    amount("Demand to come", "toCome"),
    amount("Limit", "limit"),
  ];
  // The decision is at the edge between the open classes and the closed ones.
  const edge = products.findLastIndex((each) => each.limit >= 1);
  const why = ({ index, name, limit, explanation: lines }) => {
    const title = h("summary", `Why ${name} ${limit >= 1 ? "is open" : "is closed"}`);
    return h("details.small", { open: index === edge || index === edge + 1 ? "" : null }, title, lines.join(" "));
  };
  const isExplained = explanation || explained.length > 0;
  return [
    products.length > 0 && [
      table(columns, products, "table.compact.stacked"),
      h(
        "p.small.muted.after",
        "The limit is how many more seats a class and the cheaper ones may sell. The rest are kept for dearer classes.",
        isAdjusted && " Worth is the fare less what is lost to customers who would have paid more.",
      ),
    ],
    explanation && h("p.small", h("strong", "Bid price. "), explanation.join(" ")),
    explained.map(why),
    !isExplained && message && h("p.caution", message.join(" ")),
    !isExplained && h("p.small.muted", "For the reasoning behind each figure, set explain = true in the job's step."),
  ];
}
