// The status and the error. They float over the page, so that their coming and going moves nothing.

export const $ = (id) => document.getElementById(id);
export const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function showError(error) {
  $("error").textContent = error?.message ?? "";
}

// A bar is shown while there is a `fraction`; NaN makes it indefinite.
export function showStatus(text, fraction) {
  if ($("status").textContent !== text) $("status").textContent = text;
  $("progress").hidden = $("cancel").hidden = fraction === undefined;
  if (Number.isFinite(fraction)) $("progress").value = fraction;
  else $("progress").removeAttribute("value");
}

// For whatever the user starts.
export const reporting = (action) => async (...values) => {
  showError(null);
  try {
    await action(...values);
  } catch (error) {
    if (error.name !== "AbortError") showError(error);
  }
};

// A status that ends in an ellipsis is of work in hand.
export function clearBusyStatus() {
  if ($("status").textContent.endsWith("…")) showStatus("");
}
