// Waiting.

/** Resolves after `seconds`, or rejects as soon as `signal` aborts. */
export function sleep(seconds, signal) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => {
      clearTimeout(timer);
      reject(signal.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, 1000 * seconds);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

/** Whether `condition` came true within `seconds`. */
export async function until(condition, seconds, signal, step = 0.05) {
  const deadline = performance.now() + 1000 * seconds;
  while (!(await condition())) {
    if (performance.now() > deadline) return false;
    await sleep(step, signal);
  }
  return true;
}
