// Unpacks Plotly and the data, and draws. `data-ready` on the body says that all is drawn.

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return bytes;
}

function unpacked(id) {
  const stream = new Blob([bytesOf(byId(id).textContent)]).stream();
  return new Response(stream.pipeThrough(new DecompressionStream("gzip"))).text();
}

(async () => {
  const [library, json] = await Promise.all([unpacked("packed-plotly"), unpacked("packed-data")]);
  document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
  const { plots, feeder, sweep } = JSON.parse(json);
  for (const [name, specs] of Object.entries(plots)) panelsOf(name).forEach((panel, number) => assign(panel, specs[number]));
  const startFeeder = feeder && fillFeeder(feeder);
  for (const name of Object.keys(plots)) await drawFigure(name);
  if (feeder) startFeeder();
  if (sweep) startSweep(sweep, Object.keys(plots));
  document.body.dataset.ready = "true";
})();
