// The top of the page: how much was lost, what that figure covers, and where it was lost.

const LOST_FRACTION = "% of demand lost";

function answerSection(result) {
  const { totals } = result;
  const leftOut = totals.markets - totals.estimated;
  const warnings = result.warnings.map((warning) => h("p.caution", warning));
  if (!totals.estimated) {
    const lead = "The data do not tell how much was lost. The reasons are below.";
    return h("section", { id: "answer" }, h("h1", "No market has an estimate"), h("p", lead), warnings);
  }
  const unsettled = result.statuses.find((group) => group.status === "not_converged")?.estimated;
  const range = result.basis.range?.map((end) => quantity(end));
  const revenueNote = totals.lostRevenue < 0 ? "a gain: closures made more customers pay a higher fare" : "at average prices";
  const unpriced = totals.estimated - totals.priced;
  return h(
    "section",
    { id: "answer" },
    headline(totals),
    h("p.muted", "Demand is what would have sold with everything open. Lost sales are demand less sales."),
    tiles(
      ["Demand", quantity(totals.demand), `in ${counted(totals.estimated)}`],
      ["Sales", quantity(totals.sales), `${percent(totals.sales / totals.demand)} of demand`],
      ["Lost sales", quantity(totals.lost), range ? `could be ${range.join(" to ")}` : `${percent(totals.lost / totals.demand)} of demand`],
      totals.lostRevenue !== null && [
        "Lost revenue",
        fixed(totals.lostRevenue, 0),
        unpriced ? `leaves out ${counted(unpriced)} with a missing price` : revenueNote,
      ],
    ),
    leftOut > 0 && h("p.caution", { id: "left-out" }, leftOutText(totals, leftOut)),
    poorFitCaution(result),
    unsettled > 0 && h("p.caution", `These figures include ${counted(unsettled)} whose fit did not converge.`),
    warnings,
  );
}

function headline({ markets, lost, demand }) {
  const subject = markets === 1 ? "The market" : "The network";
  if (Math.abs(lost) <= 1e-9 * demand) return h("h1", `${subject} shows no lost sales`);
  return h("h1", `${subject} lost `, h("em", `${portion(lost, demand)} of its demand`));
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
  const overTotal = breakdowns.some(({ by, ...columns }) => by === "product" && shownLoss(columns) > 1.001 * totals.lost);
  return card(
    "where",
    "Where sales were lost",
    estimated > 2 && marketsForHalf > 0 && h("p.muted", half),
    h("div.columns", breakdowns.map((breakdown) => breakdownChart(breakdown, browser))),
    legend(["sold", "Sales"], ["lost", "Lost sales"]),
    overTotal && h("p.small.muted", "These products lost more than the network did, since others sold in their place."),
  );
}

function breakdownChart({ by, ...columns }, browser) {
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
