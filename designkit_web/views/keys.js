// The header's shortcuts. A field sends its text only after a pause or on losing the focus.

function sendTypedText() {
  const field = document.activeElement;
  if (!field?.matches("input")) return;
  field.blur();
  field.focus();
}

addEventListener("beforeunload", sendTypedText);

addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !/^[a-z]$/i.test(event.key)) return;
  const keys = `Control+${event.shiftKey ? "Shift+" : ""}${event.key.toUpperCase()}`;
  const button = document.querySelector(`[aria-keyshortcuts="${keys}"]`);
  const undoesItself = keys.endsWith("Z") && event.target.closest("input, .cm-content");
  if (!button || undoesItself) return;
  event.preventDefault();
  if (document.querySelector("[role=dialog]")) return;
  sendTypedText();
  setTimeout(() => button.click());
});
