// Wiring the controls to the map or the bars, and to the curve.

const ARRIVAL = "arrival";
const ALL_GROUPS = -1;
for (const column of data.columns) {
  column.values = await unpack(column.packed);
  column.without = column.baseline && (await unpack(column.baseline));
}
const [slider, columnMenu, groupMenu] = ["time", "column", "group"].map(byId);
const everyone = data.people.reduce((sum, people) => sum + people, 0);
const picture = data.map ? new GroupMap(data.map, choose, describe) : new GroupBars(choose);
let colourScale, highest, curve, chart, playing;

const asRate = () => byId("measure").value === "rate";
const showsArrival = () => columnMenu.value === ARRIVAL;
const peopleIn = (group) => (group === ALL_GROUPS ? everyone : data.people[group]);
const factorOf = (group) => (asRate() ? 1e5 / (peopleIn(group) || NaN) : 1);
/** Under the map of arrivals, the curve is that of the infectious. */
const current = () => data.columns[showsArrival() ? 0 : columnMenu.value];
const meaning = () => (asRate() ? `${current().label}, per 100,000 people` : `${current().label} (${current().unit})`);

function countIn(group) {
  const at = slider.valueAsNumber;
  return group === ALL_GROUPS ? curve[at] : current().values[at * groupCount + group];
}

function describe(group) {
  if (showsArrival() && group !== ALL_GROUPS) {
    const time = data.map.arrival.times[group];
    return `Arrival: ${time === null ? "never" : roughMoment(time)}`;
  }
  const rate = peopleIn(group) ? ` (${format((1e5 * countIn(group)) / peopleIn(group))} per 100,000)` : "";
  return `${current().label}: ${format(countIn(group))}${rate}`;
}

function showTime() {
  const [chosen, at] = [+groupMenu.value, slider.valueAsNumber];
  const [{ values, colour }, factors] = [current(), data.people.map((_, group) => group).map(factorOf)];
  const valueOf = showsArrival() ? (group) => data.map.arrival.times[group] : (group) => values[at * groupCount + group] * factors[group];
  picture.show({ valueOf, colourOf: (group) => colourScale(valueOf(group)), top: highest, colour, chosen, meaning: meaning() });
  const withinADay = timeline.start && !Number.isInteger(data.times[at]);
  byId("clock").value = moment(data.times[at]) + (withinADay ? ` ${hourAndMinute(dateAt(data.times[at]))}` : "");
  slider.setAttribute("aria-valuetext", byId("clock").value);
  byId("reading").textContent = `${data.names[chosen] ?? "All together"}. ${describe(chosen)}`;
  chart.markTime(data.times[at]);
}

function showGroup() {
  const [group, { values, without, colour }] = [+groupMenu.value, current()];
  const factor = factorOf(group);
  const line = (counts, label, colour, look) => ({ times: data.times, values: counts.map((count) => count * factor), label, colour, look, band: [] });
  curve = series(values, group);
  const lines = [line(curve, without ? "With the interventions" : "", colour, "solid")];
  if (without) lines.push(line(series(without, group), "Without", data.baselineColour, "dashed"));
  chart = new Chart(byId("detail"), { axis: meaning(), lines });
  showTime();
}

function showColumn() {
  const [{ values }, factors] = [current(), data.people.map((_, group) => factorOf(group) || 0)];
  highest = 0;
  for (let at = 0; at < values.length; at++) highest = Math.max(highest, values[at] * factors[at % groupCount]);
  if (data.map) colourScale = showsArrival() ? arrivalScale() : valueScale(highest || 1, byId("log").checked, meaning());
  byId("log").disabled = byId("measure").disabled = showsArrival();
  showGroup();
}

function choose(group) {
  groupMenu.value = group;
  picture.reveal(group);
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

function layOut() {
  picture.resize();
  showColumn();
}

const alphabetical = new Intl.Collator("en", { numeric: true }).compare;
data.columns.forEach(({ label }, at) => columnMenu.add(new Option(label, at)));
if (data.map) columnMenu.add(new Option("Arrival", ARRIVAL));
groupMenu.add(new Option("All together", ALL_GROUPS));
for (const group of [...data.names.keys()].sort((a, b) => alphabetical(data.names[a], data.names[b]))) {
  groupMenu.add(new Option(data.names[group], group));
}
slider.max = timeCount - 1;
slider.value = data.start;
slider.oninput = showTime;
groupMenu.onchange = () => choose(+groupMenu.value);
columnMenu.onchange = byId("measure").onchange = byId("log").onchange = showColumn;
byId("play").onclick = () => {
  if (!playing && (playing === undefined || slider.value === slider.max)) slider.value = 0;
  play(!playing);
};
layOut();
// In a notebook the map has whatever height the text around it leaves, which changes as that is filled in.
new ResizeObserver(() => requestAnimationFrame(layOut)).observe(byId("frame") ?? byId("bars"));
