// Shows the runs behind a point of a sweep, under the figure or table in which it was picked.

function startSweep(sweep, figures) {
  const card = byId("picked"), colours = ["#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"];

  function addRow(run) {
    const row = card.querySelector("tbody").insertRow(), link = document.createElement("a");
    row.insertCell().textContent = run.error ? `${run.label} failed: ${run.error}` : run.label;
    for (const figure of run.figures) Object.assign(row.insertCell(), { textContent: figure, className: "number" });
    row.insertCell().append(Object.assign(link, { href: run.link, textContent: run.has_report ? "Its report" : run.folder }));
  }

  function drawTraces(runs) {
    const panel = card.querySelector(".trace");
    panel.hidden = !runs.length;
    if (!runs.length) return;
    const data = runs.flatMap(({ label, trace }, number) =>
      [trace.highest, trace.lowest].map((y) => ({
        x: trace.seconds,
        y,
        name: escaped(label),
        showlegend: y === trace.highest,
        line: { color: colours[number % colours.length], width: 1.3, shape: "hv" },
      })),
    );
    const limit = (y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { dash: "dash", width: 1 } });
    const layout = {
      height: 280,
      margin: { l: 56, r: 8, t: 8, b: 40 },
      font: { family: "system-ui, sans-serif" },
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      xaxis: { title: { text: "Time from the start (s)" }, zeroline: false },
      yaxis: { title: { text: "Highest and lowest voltage (pu)", font: { size: 12 } } },
      shapes: runs[0].trace.limits.map(limit),
    };
    draw(assign(panel, { data, layout }));
  }

  function show(point, place) {
    if (!sweep.members[point]) return;
    const runs = sweep.members[point].map((number) => sweep.runs[number]);
    place.after(card);
    card.hidden = false;
    card.querySelector("h3").textContent = sweep.labels[point];
    card.querySelector("tbody").replaceChildren();
    runs.forEach(addRow);
    drawTraces(runs.filter((run) => run.trace));
    card.scrollIntoView({ block: "nearest" });
  }

  for (const name of figures) {
    for (const panel of panelsOf(name)) {
      panel.on("plotly_click", ({ points: [{ data, pointIndex, x, y }] }) =>
        show(data.meta.cells ? data.meta.cells[y][x] : data.meta.points[pointIndex], byId(name)),
      );
    }
  }
  const table = document.querySelector(".means");
  table.querySelectorAll("tr + tr").forEach((row, point) => (row.onclick = () => show(point, table)));
}
