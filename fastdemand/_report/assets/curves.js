// One market's booking curve and sell-up curve.

function marketCurves(row, points, periodName) {
  if (points.length < 2) return null;
  const axis = capitalised(periodName);
  const label = (point) => h("strong", periodLabel(point.name, periodName));
  const priced = points.filter((point) => point.frat5 != null);
  return h("div.columns", bookingCurve(points, label, axis), priced.length > 1 && sellUpCurve(row, priced, label, axis));
}

function bookingCurve(points, label, axis) {
  const shapes = (height) => {
    const outline = `${trace(points, height, "demand")} ${trace([...points].reverse(), height, "sales")}`;
    return [
      drawn("polygon", { class: "lost faint", points: outline }),
      line("lost", points, height, "demand"),
      line("sold", points, height, "sales"),
    ];
  };
  const describe = (point) => [label(point), `: demand so far ${quantity(point.demand)}, sales ${quantity(point.sales)}`];
  const highest = most(points, (point) => Math.max(point.sales, point.demand));
  const title = "Booking curve of an average departure";
  return h(
    "div",
    { id: "booking-curve" },
    chart({ title, points, highest, shapes, describe, first: points.at(-1), axis }),
    legend(["lost", "Demand"], ["sold", "Sales"]),
  );
}

function sellUpCurve({ frat5, frat5Se }, points, label, axis) {
  const shapes = (height) => line("sold", points, height, "frat5");
  const describe = (point) => [label(point), `: FRAT5 ${fixed(point.frat5, 2)}`];
  const highest = most(points, (point) => point.frat5);
  const error = frat5Se != null && `, with a standard error of ${fixed(frat5Se, 2)}`;
  return h(
    "div",
    { id: "sell-up-curve" },
    chart({ title: "Sell-up curve", points, bottom: 1, highest, shapes, describe, first: points.at(-1), axis }),
    h(
      "p.small.muted",
      "FRAT5 is the multiple of the lowest fare that half of its customers would still pay.",
      frat5 != null && [` Over all periods it is ${fixed(frat5, 2)}`, error, "."],
    ),
  );
}
