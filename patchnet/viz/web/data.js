// The embedded run. Names come from users' files, so they only ever reach the page through textContent.

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const groupCount = data.names.length;
const timeCount = data.times.length;

/** A column's values, as [time * groupCount + group]. This undoes `_packed` in page.py. */
async function unpack({ codes, max, steps }) {
  const text = atob(codes);
  const zipped = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) zipped[at] = text.charCodeAt(at);
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const decoded = Float64Array.from({ length: 65536 }, (_, code) => (code ? max * Math.exp((code - 65535) / steps) : 0));
  const values = new Float64Array(groupCount * timeCount);
  for (let group = 0, at = 0; group < groupCount; group++) {
    for (let time = 0, slope = 0, code = 0; time < timeCount; time++, at++) {
      slope = (slope + bytes[at] + 256 * bytes[values.length + at] - 128) & 65535;
      code = (code + slope) & 65535;
      values[time * groupCount + group] = decoded[code];
    }
  }
  return values;
}

/** One group's values over time; with a negative group, the total. */
function series(values, group) {
  return data.times.map((_, time) => {
    const row = values.subarray(time * groupCount, (time + 1) * groupCount);
    return group < 0 ? row.reduce((sum, value) => sum + value, 0) : row[group];
  });
}

const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const allDigits = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function format(value, exact = false) {
  if (value === null || !Number.isFinite(value)) return "no data";
  if (value !== 0 && Math.abs(value) < 1e-3) return value.toExponential(2).replace(/\.?0+e/, "e");
  return (exact && value >= 100 ? allDigits : threeDigits).format(value);
}

function moment(time) {
  return data.unit ? `${data.unit[0].toUpperCase()}${data.unit.slice(1)} ${time}` : `t = ${time}`;
}

function element(tag, text = "", parent = null) {
  const made = document.createElement(tag);
  made.textContent = text;
  parent?.append(made);
  return made;
}
