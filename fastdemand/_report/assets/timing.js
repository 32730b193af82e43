// When sales were lost: by date of departure, by weekday and by booking period.

function whenSection({ timing, totals }) {
  const { dates, weekdays, periods, periodName } = timing;
  const hasDates = dates?.day.length > 1;
  if (!totals.estimated || !(hasDates || periods)) return null;
  const byPeriod = () => {
    const points = toRows(periods).map((row) => ({ ...row, x: row.index, label: periodLabel(row.name, periodName) }));
    return lossColumns(`By ${periodName}`, points, capitalised(periodName));
  };
  return card(
    "when",
    "When sales were lost",
    legend(["sold", "Sales"], ["lost", "Lost sales"]),
    hasDates && h("div", { id: "by-date" }, lossColumns("By date of departure", datePoints(dates))),
    h(
      "div.columns",
      periods && h("div", { id: "by-period" }, byPeriod()),
      weekdays && h("figure", { id: "by-weekday" }, h("h3", "On an average date, by weekday"), breakdownChart(weekdays)),
    ),
  );
}

function datePoints(dates) {
  const isLong = dates.day.at(-1) - dates.day[0] > 365;
  return toRows(dates).map((row) => ({
    ...row,
    x: row.day - dates.day[0],
    name: `${dateText(row.day, "weekday")} ${dateText(row.day)}`,
    tick: dateText(row.day, isLong ? "month" : "day"),
  }));
}
