// When sales were lost: by date of departure, by weekday and by booking period.

function whenSection({ timing, totals }) {
  const { dates, weekdays, periods, periodName } = timing;
  const hasDates = dates?.day.length > 1;
  if (!totals.estimated || !(hasDates || periods)) return null;
  const anyOnSale = hasDates && dates.onSale.includes(true);
  return card(
    "when",
    "When sales were lost",
    legend(["sold", "Sales"], ["lost", "Lost sales"], anyOnSale && ["sold.pale", "Paler: still on sale"]),
    hasDates && h("div", { id: "by-date" }, lossColumns("By date of departure", datePoints(dates))),
    h(
      "div.columns",
      periods && h("div", { id: "by-period" }, byPeriod(periods, periodName)),
      weekdays && h("figure", { id: "by-weekday" }, h("h3", `On an average date${anyOnSale ? " that has flown" : ""}, by weekday`), breakdownChart(weekdays)),
    ),
  );
}

function byPeriod({ columns, earliest }, periodName) {
  const points = toRows(columns).map((row) => ({
    ...row,
    x: row.index,
    tick: row.name.replace(" to ", "–"),
    label: periodLabel(row.name, periodName),
  }));
  const unit = columns.days ? "Seats for each day of the period" : "Seats";
  return [
    lossColumns(`By ${periodName}`, points, capitalised(periodName)),
    h(
      "p.small.muted",
      `${unit}, on an average departure date that has got that far.`,
      earliest && [
        ` The earliest period, ${earliest.name} or more days out, has no known length and is not drawn:`,
        ` sales ${quantity(earliest.sales)}, lost sales ${quantity(earliest.demand - earliest.sales)}.`,
      ],
    ),
  ];
}

function datePoints(dates) {
  const isLong = dates.day.at(-1) - dates.day[0] > 365;
  return toRows(dates).map((row) => ({
    ...row,
    x: row.day - dates.day[0],
    name: `${dateText(row.day, "weekday")} ${dateText(row.day)}${row.onSale ? ", still on sale" : ""}`,
    tick: dateText(row.day, isLong ? "month" : "day"),
  }));
}
