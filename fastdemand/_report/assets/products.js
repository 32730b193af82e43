// One market: its figures, its curves, and sales against demand by product.

// `products` is null where the report had no room for them.
function marketPanel(row, products, curves, result) {
  const isNamed = result.totals.markets > 1;
  const noRoom = "This report has no room for this market's charts. To add them, name it with --markets.";
  return [
    h("h2", isNamed ? h("bdi", row.name) : "The market"),
    h("p.muted", statusLabel(row.status), marketSummary(row)),
    isNamed && row.demand !== null && marketLoss(row, result),
    isNamed && row.message && h("p.caution", row.message),
    curves,
    products ? products.length > 0 && productChart(products) : h("p", noRoom),
  ];
}

function marketSummary(row) {
  if (row.sales === null) return " · Neither sales nor demand can be given.";
  if (row.demand === null) return ` · Sales were ${quantity(row.sales)}. Demand has no estimate.`;
  return [
    row.low != null && ` · Share of demand lost: 95% interval ${percent(row.low)} to ${percent(row.high)}`,
    row.recaptureRate > 0 && ` · ${percent(row.recaptureRate)} of demand was recaptured`,
  ];
}

function marketLoss(row, { basis, currency }) {
  const ends = (low, high) => (low == null || high == null ? null : [low, high]);
  const [range, revenueRange] = [ends(row.lostLow, row.lostHigh), ends(row.revenueLow, row.revenueHigh)];
  const doubted = row.status === "poor_fit";
  return [
    lossTiles({ ...row, range, revenueRange }, doubted, currency),
    h("p.trust", trustSentence(basis, range, doubted)),
    row.lostOnSale != null && h("p", flownAndOnSale(row.lost, row.lostOnSale)),
  ];
}

// Those whose demand the table shows as 0, though they sold.
function unwantedText(products, top) {
  const showsZero = (value) => value !== null && !/[1-9]/.test(quantity(value, top));
  const names = products.filter((each) => showsZero(each.demand) && !showsZero(each.sales)).map((each) => each.name);
  if (!names.length) return null;
  const subject = `${new Intl.ListFormat("en-GB").format(names)} ${names.length === 1 ? "has" : "have"}`;
  return h(
    "p.small.after",
    { id: "unwanted" },
    `${subject} sales but a demand of 0. Demand counts each customer under the product they wanted first, `,
    "and by this model all who bought there had wanted another that was closed.",
  );
}

function productChart(products) {
  const has = (key) => products.some((product) => product[key] != null);
  const substitutes = has("spill");
  const fareDecimals = most(products, (product) => product.fare) < 50 ? 2 : 0;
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
    has("fare") && { title: "Fare", kind: "number", show: (product) => fixed(product.fare, fareDecimals) },
    has("closed") && { title: "Time closed", kind: "number", show: (product) => percent(product.closed, 0) },
    { title: "", kind: "chart.beside", show: substitutes ? pairOfBars : plainBar },
    amount("Demand", (product) => product.demand),
    amount("Sales", (product) => product.sales),
    substitutes && amount("Spill", (product) => product.spill, "number.wide"),
    substitutes && amount("Recapture", (product) => product.recapture, "number.wide"),
    !substitutes && amount("Lost sales", lost, "number.wide"),
  ];
  const key = substitutes
    ? legend(
        ["sold", "Sold as first choice"],
        ["lost", "Spill: wanted while closed"],
        ["recaptured", "Recapture: sold in place of a closed product"],
      )
    : legend(["sold", "Sales"], products.some(lost) && ["lost", "Lost sales"]);
  const reading = "The upper bar is demand and the lower is sales. Demand = sales + spill − recapture.";
  const closed = "Time closed is the share of its time on sale for which the product was closed. ";
  return [
    h("h3.after", has("fare") ? "By product, from the highest fare" : "By product"),
    key,
    table(columns, products, "table.compact.stacked"),
    unwantedText(products, top),
    h("p.small.muted.after", has("closed") && closed, substitutes && reading),
  ];
}
