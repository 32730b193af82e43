// The top of the page: how much was lost, what that figure covers, and where it was lost.

const LOST_FRACTION = "% of demand lost";
// With this share of the loss in markets that fit poorly, the total is itself in doubt.
const DOUBTED_SHARE = 0.25;

function answerSection(result) {
  const { totals } = result;
  const leftOut = totals.markets - totals.estimated;
  const warnings = result.warnings.map((warning) => h("p.caution", warning));
  if (!totals.estimated) {
    const lead = "The data do not tell how much was lost. The reasons are below.";
    return h("section", { id: "answer" }, h("h1", "No market has an estimate"), h("p", lead), warnings);
  }
  const unsettled = result.statuses.find((group) => group.status === "not_converged")?.estimated;
  const unpriced = totals.estimated - totals.priced;
  const doubted = isDoubted(result);
  return h(
    "section",
    { id: "answer" },
    headline(totals, doubted),
    lossTiles(totals, doubted, result.currency),
    h("p.trust", { id: "trust" }, trustSentence(result.basis, totals.range, doubted)),
    h("p.muted", "Demand is what would have sold with everything open. Lost sales are demand less sales."),
    onSaleText(result),
    totals.lostRevenue !== null && unpriced > 0 && h("p.caution", `Lost revenue leaves out ${counted(unpriced)} with a missing price.`),
    leftOut > 0 && h("p.caution", { id: "left-out" }, leftOutText(totals, leftOut)),
    poorFitCaution(result),
    thinDataCaution(result),
    unsettled > 0 && h("p.caution", `These figures include ${counted(unsettled)} whose fit did not converge.`),
    warnings,
  );
}

// A range measures doubt within the model, so it misleads where the sales contradict the model.
function isDoubted({ basis, totals }) {
  return basis.poorMarkets > 0 && (basis.poorLost >= DOUBTED_SHARE * totals.lost || basis.poorMarkets === totals.estimated);
}

function headline({ markets, lost, demand }, doubted) {
  const subject = markets === 1 ? "The market" : "The network";
  if (Math.abs(lost) <= 1e-9 * demand) return h("h1", `${subject} shows no lost sales`);
  return h("h1", `${subject} ${doubted ? "may have lost" : "lost"} `, h("em", `${portion(lost, demand)} of its demand`));
}

// For the network or for one market.
function lossTiles({ sales, demand, lost, lostRevenue, range, revenueRange }, doubted, currency) {
  const within = (ends, show) => {
    if (doubted) return "no range: the model does not fit";
    return ends ? `95% range ${ends.map(show).join(" to ")}` : "no range";
  };
  const unit = (name) => h("span.unit", ` ${name}`);
  const isGain = !doubted && lostRevenue < 0 && (revenueRange?.[1] ?? lostRevenue) < 0;
  const sign = isGain ? "Closing classes earned more than it lost." : "Below zero, but too uncertain to call a gain.";
  return tiles(
    ["Lost sales", [quantity(lost), unit("seats")], within(range, (end) => quantity(end, lost))],
    lostRevenue !== null && [
      "Lost revenue",
      [fixed(lostRevenue, 0), currency && unit(currency)],
      within(revenueRange, (end) => fixed(end, 0)),
      !currency && "in the currency of the fares",
      lostRevenue <= -0.5 && sign,
    ],
    ["Demand", [quantity(demand), unit("seats")], demand > 0 && `${percent(lost / demand)} was lost`],
    ["Sales", [quantity(sales), unit("seats")], demand > 0 && `${percent(sales / demand)} of demand`],
  );
}

function trustSentence({ assumption, rangeNote }, range, doubted) {
  if (doubted) return "Do not act on these figures: the sales contradict the model, so even the sign of lost revenue may be wrong.";
  if (range) return rangeNote ?? "Nobody records a customer who found a class closed, so these are estimates, and the range holds only as far as the model describes the customers.";
  return ["These are estimates with no range, and they rest on this assumption. ", assumption];
}

function thinDataCaution({ statuses, totals }) {
  const thin = statuses.find((group) => group.status === "not_identified");
  if (!(thin?.lost > 0)) return null;
  const share = `${quantity(thin.lost)} of the lost sales (${portion(thin.lost, totals.lost)})`;
  return h("p.caution", { id: "thin" }, `${share} are in ${counted(thin.estimated)} with the status not_identified: the data leave an estimate in doubt.`);
}

function onSaleText({ totals: { lost, lostOnSale }, timing: { dates } }) {
  if (lostOnSale === null) return null;
  const first = dates?.day[dates.onSale.indexOf(true)];
  return h("p", { id: "on-sale" }, flownAndOnSale(lost, lostOnSale), first !== undefined && ` Those leave from ${dateText(first)}.`);
}

function flownAndOnSale(lost, lostOnSale) {
  const [flown, soFar] = [lost - lostOnSale, lostOnSale].map((seats) => h("strong", `${quantity(seats, lost)} seats`));
  return ["Departures that have flown lost ", flown, ". Departures still on sale have lost ", soFar, " so far."];
}

function leftOutText({ markets, sales, salesLeftOut, salesUnknown }, leftOut) {
  const verb = leftOut === 1 ? "has no estimate and is" : "have no estimate and are";
  const share = portion(salesLeftOut, sales + salesLeftOut);
  const sold = `${quantity(salesLeftOut)} sales (${share} of all)`;
  const unread = `the unknown sales of ${counted(salesUnknown, "invalid market")}`;
  const omitted = [salesLeftOut > 0 && sold, salesUnknown > 0 && unread].filter(Boolean);
  const along = omitted.length ? `, along with ${omitted.join(" and ")}` : "";
  return `${fixed(leftOut, 0)} of ${counted(markets)} ${verb} left out of these figures${along}.`;
}

function whereSection({ breakdowns, totals }, browser) {
  if (!breakdowns.length) return null;
  const { marketsForHalf, estimated } = totals;
  const half = `Half of the lost sales are in ${fixed(marketsForHalf, 0)} of ${counted(estimated)}.`;
  const shownLoss = (columns) => toRows(columns).reduce((sum, row) => sum + row.demand - row.sales, 0);
  const overTotal = breakdowns.some(({ by, salesOnNoLeg, ...columns }) => by === "product" && shownLoss(columns) > 1.001 * totals.lost);
  const onNoLeg = breakdowns.find((each) => "salesOnNoLeg" in each)?.salesOnNoLeg;
  return card(
    "where",
    "Where sales were lost",
    estimated > 2 && marketsForHalf > 0 && h("p.muted", half),
    h("div.columns", breakdowns.map((breakdown) => breakdownChart(breakdown, browser))),
    legend(["sold", "Sales"], ["lost", "Lost sales"]),
    onNoLeg !== undefined &&
      h(
        "p.small.muted",
        { id: "legs-note" },
        "A connecting passenger counts on each leg of their path, whichever leg closed the class, so legs add up to more than the network.",
        onNoLeg > 0 && ` Sales of ${quantity(onNoLeg)} are on no leg, since the itineraries lack their paths.`,
      ),
    overTotal && h("p.small.muted", "These products lost more than the network did, since others sold in their place."),
  );
}

function breakdownChart({ by, salesOnNoLeg, ...columns }, browser) {
  const rows = toRows(columns);
  const lost = (row) => row.demand - row.sales;
  const [top, scale] = [most(rows, (row) => row.demand), most(rows, lost)];
  const name = (row) => (by === "market" ? browser.link(row.name) : row.name);
  const chart = (row) => bar(top, ["sold", row.sales], ["lost", lost(row)]);
  const shown = [
    { title: by === "weekday" ? "Weekday" : `By ${by}`, kind: "name", show: name },
    { title: "", kind: "chart", show: chart },
    { title: "Lost sales", kind: "number", show: (row) => quantity(lost(row), scale) },
    { title: LOST_FRACTION, kind: "number", show: (row) => percent(lost(row) / row.demand) },
  ];
  return table(shown, rows, "table.compact");
}

function spreadSection({ spread }) {
  if (!spread) return null;
  const { width, markets, lost, quantiles } = spread;
  const [low, middle, high] = quantiles.map((share) => percent(share));
  const edge = (bin) => percent(bin * width, width < 0.01 ? 1 : 0);
  const tallest = Math.max(...markets);
  const tickEvery = markets.length > 14 ? 5 : markets.length > 7 ? 2 : 1;
  const bins = markets.map((count, bin) => {
    const title = `${edge(bin)} to ${edge(bin + 1)}: ${counted(count)}, ${quantity(lost[bin])} lost sales`;
    const style = { height: `${(100 * count) / tallest}%` };
    return h(
      "div.bin",
      { title, role: "img", "aria-label": title },
      count > 0 && h("div.lost.filled", { style }, h("span.tally", fixed(count, 0))),
      bin % tickEvery === 0 && h("span.tick", edge(bin)),
    );
  });
  const range = ` Eight in ten lost between ${low} and ${high}.`;
  const enough = markets.reduce((sum, count) => sum + count) >= 20 && low !== high;
  return card(
    "spread",
    "Markets by how much of their demand they lost",
    h("p.muted", `The median market lost ${middle} of its demand.`, enough && range),
    h("div.histogram", bins),
  );
}
