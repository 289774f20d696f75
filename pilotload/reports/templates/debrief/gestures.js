// Mouse and touch on the charts. The time under each finger stays under it, which makes both a pan and a pinch.
const fingers = new Map();
const TAP_PIXELS = 5;
const shareAt = ({ clientX }) => (clientX - $("panels").getBoundingClientRect().left - GUTTER) / plotWidth();
const timeAt = (share) => view.start + share * (view.end - view.start);
let dragged = false;

function grip() {
  for (const finger of fingers.values()) finger.t = timeAt(finger.share);
}

$("panels").addEventListener("pointerdown", (event) => {
  if (event.button) return;
  $("panels").setPointerCapture(event.pointerId);
  fingers.set(event.pointerId, { share: shareAt(event), downAt: event.clientX });
  dragged = fingers.size > 1;
  grip();
});

$("panels").addEventListener("pointermove", (event) => {
  const finger = fingers.get(event.pointerId);
  if (!finger) {
    if (!view.playing) point(timeAt(shareAt(event)));
    return;
  }
  finger.share = shareAt(event);
  dragged ||= Math.abs(event.clientX - finger.downAt) > TAP_PIXELS;
  if (!dragged) return;
  const [one, other] = fingers.values();
  const asked = other ? Math.abs((one.t - other.t) / (one.share - other.share)) : 0;
  const length = clamp(asked || view.end - view.start, SHORTEST_VIEW, flight.duration);
  if (!other && length > flight.duration - 0.01) point(timeAt(one.share)); // With nowhere to pan, a drag moves the cursor.
  else show(one.t - one.share * length, one.t + (1 - one.share) * length);
});

for (const ending of ["pointerup", "pointercancel"]) {
  $("panels").addEventListener(ending, (event) => {
    if (fingers.delete(event.pointerId) && !dragged && ending === "pointerup") point(timeAt(shareAt(event)));
    grip();
  });
}

// A plain wheel still scrolls the page. A trackpad's pinch arrives as a wheel with Ctrl.
$("panels").addEventListener("wheel", (event) => {
  const shift = (event.deltaX / plotWidth()) * (view.end - view.start);
  if (event.ctrlKey || event.metaKey) zoomAbout(timeAt(shareAt(event)), Math.exp(clamp(event.deltaY, -40, 40) / 100));
  else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) show(view.start + shift, view.end + shift);
  else return;
  event.preventDefault();
}, { passive: false });

$("panels").addEventListener("dblclick", (event) => zoomAbout(timeAt(shareAt(event)), 0.4));
