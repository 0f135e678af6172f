// The embedded run.

const data = embedded("data");
const groupCount = data.names.length;
const timeCount = data.times.length;

/** A column's values, as [time * groupCount + group]. This undoes `_packed` in explorer.py. */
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
