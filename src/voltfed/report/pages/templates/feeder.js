// Moves the map, the profile and the bus's traces to another frame or bus. feeder.py packs the data.

const MISSING = 65535, MOST_SUGGESTED = 50;

// Fills the figures before they are first drawn. The function that it returns then makes them answer the reader.
function fillFeeder(feeder) {
  let redraw = () => {};
  const [map] = panelsOf("map-voltage"), [profile] = panelsOf("profile"), busPanels = panelsOf("bus");
  const withRole = (panel, role) => panel.data.filter((trace) => trace.meta.role === role);
  const [dots] = withRole(map, "buses");
  dots.meta.parent = feeder.parent;
  const buses = feeder.names.map((_, bus) => bus), names = feeder.names.map(escaped);
  const rounded = (value) => (value === null ? "none" : Number(value.toPrecision(5)));
  for (const layer of Object.values(feeder.layers)) {
    for (const table of [layer.run, layer.uncontrolled]) {
      if (table) table.counts = new Uint16Array(bytesOf(table.counts).buffer);
    }
  }

  function valueOf(layer, source, phase, frame, bus) {
    const table = layer[source], column = layer.columns[phase][bus] ?? -1;
    const count = column < 0 ? MISSING : table.counts[frame * table.width + column];
    return count === MISSING ? null : (count + table.offset) * table.step;
  }

  function byBus(layer) {
    const phases = byId("phase").value ? [byId("phase").value] : Object.keys(layer.columns);
    const offset = (value) => (value === null ? -1 : Math.abs(value - layer.neutral));
    const further = (first, second) => (offset(second) > offset(first) ? second : first);
    return buses.map((bus) => phases.map((phase) => valueOf(layer, "run", phase, feeder.frame, bus)).reduce(further));
  }

  function place(role, busesOf) {
    for (const trace of withRole(map, role)) {
      for (const axis of "xy") trace[axis] = busesOf(trace.meta).map((bus) => dots[axis][bus] ?? null);
    }
  }

  function showMap() {
    const layer = feeder.layers[byId("layer").value], values = byBus(layer);
    // Where a bus has no value, as without a DER, its marker is small and pale.
    dots.meta.size ??= dots.marker.size;
    const size = values.map((value) => (value === null ? dots.meta.size / 3 : dots.meta.size));
    dots.marker = { ...dots.marker, ...layer.colouring, opacity: 1, size, color: values.map((value) => value ?? layer.neutral) };
    dots.text = buses.map((bus) => `${names[bus]}<br>${layer.label}: ${rounded(values[bus])}`);
    dots.hoverinfo = "text";

    place("overlay", (overlay) => overlay.variants[overlay.variant_of_frame[feeder.frame]]);
    place("picked", () => [feeder.bus]);
    if (feeder.layers.loading) {
      const loading = byBus(feeder.layers.loading);
      place("overloaded", () => buses.filter((bus) => loading[bus] > 100).flatMap((bus) => [feeder.parent[bus], bus, -1]));
    }
    redraw(map);
  }

  function showProfile() {
    for (const trace of withRole(profile, "profile")) {
      const { source, phase } = trace.meta;
      trace.y = feeder.strokes.map((bus) => valueOf(feeder.layers.voltage, source, phase, feeder.frame, bus));
      trace.text ??= feeder.strokes.map((bus) => names[bus] ?? "");
      trace.hovertemplate = "%{text}<br>%{y:.4f} pu at %{x:.3~g} Ω<extra>%{fullData.name}</extra>";
      trace.opacity = ["", phase].includes(byId("phase").value) ? 1 : 0.12;
    }
    redraw(profile);
  }

  function showFrame() {
    const time = feeder.times[feeder.frame], oneDay = feeder.times[0].slice(0, 10) === feeder.times.at(-1).slice(0, 10);
    byId("frame").value = feeder.frame;
    byId("clock").textContent = time.slice(oneDay ? 11 : 0).replace("T", " ").replace(/\.?0*$/, "");
    showMap();
    showProfile();
  }

  function showBus() {
    byId("bus-title").textContent = byId("bus-name").value = feeder.names[feeder.bus];
    byId("bus-name").setCustomValidity("");
    for (const panel of busPanels) {
      for (const trace of panel.data) {
        const { layer, source, phase } = trace.meta;
        trace.y = feeder.times.map((_, frame) => valueOf(feeder.layers[layer], source, phase, frame, feeder.bus));
      }
      const isEmpty = panel.data.every((trace) => trace.y.every((value) => value === null));
      const note = { text: "None at this bus", xref: "paper", yref: "paper", showarrow: false, font: { color: "#777" } };
      panel.layout.annotations = isEmpty ? [note] : [];
      panel.layout.yaxis.showticklabels = !isEmpty;
      redraw(panel);
    }
  }

  function pick(bus) {
    feeder.bus = bus;
    showBus();
    showMap();
  }

  // A large grid takes longer to draw than the slider takes to move, so only the latest frame is drawn.
  let waiting = false;
  function goTo(frame) {
    feeder.frame = frame;
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      showFrame();
    });
  }

  function goToTime({ points: [{ x }] }) {
    const distances = feeder.times.map((time) => Math.abs(Date.parse(`${time}Z`) - Date.parse(`${x.replace(" ", "T")}${x.length > 10 ? "Z" : ""}`)));
    goTo(Math.max(distances.indexOf(Math.min(...distances)), 0));
  }

  function suggest({ target }) {
    const typed = target.value.toLowerCase(), found = feeder.names.filter((name) => name.toLowerCase().includes(typed));
    byId("bus-names").replaceChildren(...found.slice(0, MOST_SUGGESTED).map((name) => new Option("", name)));
  }

  showBus();
  showFrame();
  return () => {
    redraw = draw;
    byId("frame").oninput = (event) => goTo(event.target.valueAsNumber);
    byId("layer").onchange = byId("phase").onchange = showFrame;
    byId("bus-name").oninput = suggest;
    byId("bus-name").onchange = ({ target }) => {
      if (feeder.names.includes(target.value)) pick(feeder.names.indexOf(target.value));
      else target.setCustomValidity("The grid has no such bus.");
    };
    map.on("plotly_click", ({ points: [point] }) => pick(point.pointIndex));
    profile.on("plotly_click", ({ points: [point] }) => pick(feeder.strokes[point.pointIndex]));
    for (const panel of [...panelsOf("timeline"), ...busPanels]) panel.on("plotly_click", goToTime);
    document.querySelector(".controls").inert = false;
  };
}
