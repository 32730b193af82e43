// One market: its figures, and sales against demand by product.

// `products` is null where the report had no room for them.
function marketPanel(row, products, isNamed) {
  const noRoom = "This report has no room for this market's products. To add them, name it with --markets.";
  return [
    h("h2", isNamed ? [h("bdi", row.name), " by product"] : "By product"),
    h("p.muted", statusLabel(row.status), " · ", marketSummary(row)),
    isNamed && row.message && h("p.caution", row.message),
    products ? products.length > 0 && productChart(products) : h("p", noRoom),
  ];
}

function marketSummary(row) {
  if (row.sales === null) return "Neither sales nor demand can be given.";
  if (row.demand === null) return `Sales were ${quantity(row.sales)}. Demand has no estimate.`;
  const interval = row.low != null && ` (95% interval ${percent(row.low)} to ${percent(row.high)})`;
  return [
    `It sold ${quantity(row.sales)} of a demand of ${quantity(row.demand)}`,
    row.fraction != null && ` and lost ${percent(row.fraction)}`,
    interval,
    ".",
    row.recaptureRate > 0 && ` ${percent(row.recaptureRate)} of demand was recaptured.`,
  ];
}

function productChart(products) {
  const substitutes = products.some((product) => product.spill != null);
  const top = most(products, (product) => Math.max(product.sales, product.demand));
  const amount = (title, measure, kind = "number") => {
    return { title, kind, show: (product) => quantity(measure(product), top) };
  };
  const lost = (product) => (product.demand === null ? null : product.demand - product.sales);
  const plainBar = (product) => bar(top, ["sold", product.sales], ["lost", lost(product)]);
  const pairOfBars = ({ sales, spill, recapture }) => {
    const firstChoice = ["sold", sales - recapture];
    const demand = spill !== null && bar(top, firstChoice, ["lost", spill]);
    return h("div.pair", demand, bar(top, firstChoice, ["recaptured", recapture]));
  };
  const columns = [
    { title: "Product", kind: "name", show: (product) => product.name },
    { title: "", kind: "chart", show: substitutes ? pairOfBars : plainBar },
    amount("Demand", (product) => product.demand),
    amount("Sales", (product) => product.sales),
    substitutes && amount("Spill", (product) => product.spill, "number.wide"),
    substitutes && amount("Recapture", (product) => product.recapture, "number.wide"),
    !substitutes && amount("Lost", lost, "number.wide"),
  ];
  const key = substitutes
    ? legend(
        ["sold", "Sold as first choice"],
        ["lost", "Spill: wanted while closed"],
        ["recaptured", "Recapture: sold in place of a closed product"],
      )
    : legend(["sold", "Sales"], products.some(lost) && ["lost", "Lost sales"]);
  const reading = "The upper bar is demand and the lower is sales. Demand = sales + spill − recapture.";
  return [key, table(columns, products, "table.compact"), substitutes && h("p.small.muted.after", reading)];
}
