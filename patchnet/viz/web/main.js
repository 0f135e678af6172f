// Wiring the controls to the map and the charts.

const columns = await Promise.all(data.columns.map(unpack));
const map = new GroupMap(byId("map"));
const [slider, columnMenu, groupMenu] = ["time", "column", "group"].map(byId);
const everyone = data.people.reduce((sum, people) => sum + people, 0);
let colour, curve, markCurve, markTotals, playing, pointer;

const asRate = () => byId("measure").value === "rate";
const measured = (value, group) => (asRate() ? (1e5 * value) / (group < 0 ? everyone : data.people[group]) : value);
const current = () => columns[columnMenu.value];
const valueOf = (group) => current()[slider.valueAsNumber * groupCount + group];

function describe(value, group) {
  const people = group < 0 ? everyone : data.people[group];
  const rate = people ? ` (${format((1e5 * value) / people)} per 100,000)` : "";
  return `${data.columns[columnMenu.value].label}: ${format(value)}${rate}`;
}

function showTime() {
  const [group, at] = [+groupMenu.value, slider.valueAsNumber];
  const [values, offset, rate] = [current(), at * groupCount, asRate()];
  map.draw((each) => colour(values[offset + each] * (rate ? 1e5 / data.people[each] : 1)), group);
  byId("clock").value = moment(data.times[at]);
  slider.setAttribute("aria-valuetext", byId("clock").value);
  byId("reading").textContent = `${data.names[group] ?? "All groups"}. ${describe(curve[at], group)}`;
  markCurve(data.times[at]);
  markTotals?.(data.times[at]);
  showTip();
}

function showTip() {
  const [tip, group] = [byId("tip"), pointer?.group ?? -1];
  tip.hidden = group < 0;
  if (group < 0) return;
  tip.textContent = `${data.names[group]}\n${describe(valueOf(group), group)}`;
  tip.style.left = `${Math.max(0, Math.min(pointer.x + 12, map.canvas.clientWidth - 220))}px`;
  tip.style.top = `${pointer.y + 16}px`;
}

function showGroup() {
  const group = +groupMenu.value;
  curve = series(current(), group);
  markCurve = drawChart(byId("curve"), [{ values: curve.map((value) => measured(value, group)), colour: data.categories[0] }]);
  showTime();
}

function showColumn() {
  const [values, factors] = [current(), data.people.map((people, group) => (people || !asRate() ? measured(1, group) : 0))];
  let top = 0;
  for (let at = 0; at < values.length; at++) top = Math.max(top, values[at] * factors[at % groupCount]);
  colour = colourScale(top || 1, byId("log").checked);
  showGroup();
}

function showTotals() {
  const lines = data.columns
    .map(({ label }, at) => ({ label, at, colour: data.categories[at % data.categories.length] }))
    .filter(({ at }) => data.columns[at].people)
    .map((line) => ({ ...line, values: series(columns[line.at], -1) }));
  markTotals = drawChart(byId("totals"), lines);
  byId("key").replaceChildren();
  for (const line of lines) element("span", line.label, byId("key")).style.setProperty("--colour", line.colour);
}

function layOut() {
  map.resize();
  if (byId("totals")) showTotals();
  showColumn();
}

function choose(group) {
  groupMenu.value = group;
  showGroup();
}

function play(on) {
  clearInterval(playing);
  playing = on && setInterval(() => {
    slider.value = slider.valueAsNumber + Math.ceil(timeCount / 400);
    showTime();
    if (slider.value === slider.max) play(false);
  }, Math.max(40, 6000 / timeCount));
  byId("play").textContent = on ? "Pause" : "Play";
  byId("play").setAttribute("aria-pressed", on);
}

data.columns.forEach(({ label }, at) => columnMenu.add(new Option(label, at, false, at === data.shown)));
["All groups", ...data.names].forEach((name, at) => groupMenu.add(new Option(name, at - 1)));
slider.max = timeCount - 1;
slider.value = data.start;
slider.oninput = showTime;
groupMenu.onchange = showGroup;
columnMenu.onchange = byId("measure").onchange = byId("log").onchange = showColumn;
byId("play").onclick = () => {
  if (!playing && (playing === undefined || slider.value === slider.max)) slider.value = 0;
  play(!playing);
};
map.canvas.onclick = (event) => choose(map.groupAt(event));
map.canvas.onmousemove = map.canvas.onmouseleave = (event) => {
  pointer = event.type === "mousemove" ? { group: map.groupAt(event), x: event.offsetX, y: event.offsetY } : null;
  showTip();
};
if (byId("groups")) {
  groupTable(byId("groups"), (group) => {
    choose(group);
    groupMenu.focus();
  });
}
addEventListener("resize", layOut);
layOut();
document.body.dataset.ready = true;
