// Welch's estimate of a power spectrum.

const SEGMENT_SECONDS = 2;
const STEP_HZ = 0.25;
const HIGHEST_HZ = 70;

/** The squared Fourier coefficient at `cycles` a sample, by Goertzel's recursion. */
function power(samples, cycles) {
  const coefficient = 2 * Math.cos(2 * Math.PI * cycles);
  let last = 0;
  let before = 0;
  for (const sample of samples) {
    const next = sample + coefficient * last - before;
    before = last;
    last = next;
  }
  return last ** 2 + before ** 2 - coefficient * last * before;
}

/** Points {frequency, density} in Hz and µV²/Hz. Segments with a gap are left out; with none whole, there are none. */
export function powerSpectrum(samples, rate) {
  const length = Math.round(SEGMENT_SECONDS * rate);
  const hann = Float64Array.from({ length }, (_, index) => Math.sin((Math.PI * index) / length) ** 2);
  const segments = [];
  for (let end = samples.length; end >= length; end -= Math.ceil(length / 2)) {
    const segment = hann.map((weight, index) => weight * samples[end - length + index]);
    if (!segment.some(Number.isNaN)) segments.push(segment);
  }
  if (!segments.length) return [];
  const scale = 2 / (rate * segments.length * hann.reduce((total, weight) => total + weight ** 2, 0));
  const points = [];
  for (let frequency = 1; frequency <= Math.min(HIGHEST_HZ, rate / 2); frequency += STEP_HZ) {
    const total = segments.reduce((sofar, segment) => sofar + power(segment, frequency / rate), 0);
    points.push({ frequency, density: scale * total });
  }
  return points;
}
