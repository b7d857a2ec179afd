// A run's plan: what the carer chose, and their consent to the flicker. It outlives a reload, and nothing else.

const KEY = "bci-speller-run";

export const keepPlan = (plan) => sessionStorage.setItem(KEY, JSON.stringify(plan));

export const dropPlan = () => sessionStorage.removeItem(KEY);

/** The plan of the run that a reload broke off, or null. Coming back from another page starts nothing. */
export function interruptedPlan() {
  if (performance.getEntriesByType("navigation")[0]?.type !== "reload") dropPlan();
  return JSON.parse(sessionStorage.getItem(KEY));
}

// From the first moment: Escape must count even while the page still waits for the server.
addEventListener("keydown", ({ key }) => key === "Escape" && dropPlan(), { capture: true });
