// Line charts over time.

function roundTicks(low, high, wanted) {
  const rough = (high - low) / wanted || 1;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => +((first + at) * step).toPrecision(12));
}

/** Draw lines of {values, colour} in an svg. Returns a function that marks a time. */
function drawChart(svg, lines) {
  const { width, height } = svg.getBoundingClientRect();
  const top = lines.reduce((most, line) => line.values.reduce((a, b) => (b > a ? b : a), most), 0) || 1;
  const levels = roundTicks(0, top, 4);
  const left = 14 + 7 * Math.max(...levels.map((level) => format(level).length));
  const [first, last] = [data.times[0], data.times.at(-1)];
  const x = (time) => left + ((width - left - 14) * (time - first)) / (last - first || 1);
  const y = (value) => height - 38 - ((height - 48) * (value || 0)) / top;
  const add = (tag, attributes, text = "") => {
    const made = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    return svg.appendChild(made);
  };

  svg.replaceChildren();
  for (const level of levels) {
    add("line", { x1: left, x2: x(last), y1: y(level), y2: y(level), stroke: level ? "#e6e9eb" : "#8a939b" });
    add("text", { x: left - 6, y: y(level) + 4, "text-anchor": "end" }, format(level));
  }
  for (const time of roundTicks(first, last, width / 90)) {
    add("text", { x: x(time), y: height - 22, "text-anchor": "middle" }, time);
  }
  add("text", { x: x((first + last) / 2), y: height - 4, "text-anchor": "middle" }, data.unit ? `Time (${data.unit}s)` : "Time");
  for (const { values, colour } of lines) {
    const points = values.map((value, at) => `${x(data.times[at]).toFixed(1)},${y(value).toFixed(1)}`);
    add("polyline", { points: points.join(" "), fill: "none", stroke: colour, "stroke-width": 2 });
  }
  const marker = add("line", { x1: 0, x2: 0, y1: y(top), y2: y(0), stroke: "#1f2428", "stroke-dasharray": "3 3" });
  return (time) => marker.setAttribute("transform", `translate(${x(time)})`);
}
